"""What workspace.yaml loads: the pipeline of the home in $SV_PIPELINE_HOME, else in ./data."""

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.home import Home
from sv_pipeline.orchestration.graph import definitions
from sv_pipeline.orchestration.instance import prepare

_home = Home.at()
_home.create_sample_if_empty()
prepare(_home)
defs = definitions(PipelineConfig.of(_home))
