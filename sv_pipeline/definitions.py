"""What workspace.yaml loads: the pipeline of the home in $SV_PIPELINE_HOME, else in ./data.

Loading it sets that home up. To embed the assets in another project, use `orchestration.build_definitions`.
"""

from sv_pipeline.home import Home
from sv_pipeline.orchestration.standalone import standalone_definitions

defs = standalone_definitions(Home.at())
