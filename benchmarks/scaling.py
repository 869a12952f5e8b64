"""Cantin's experiment on ten times the tickers: python -m benchmarks.scaling [STOCKS]"""

import sys

from benchmarks.commands import CANTIN, CANTIN_MODELS, closes, compile_first, make_home, run, scratch
from benchmarks.harness import print_table


def main() -> None:
    prices = closes(int(sys.argv[1]) if sys.argv[1:] else None)
    count = prices["ticker"].nunique()
    with scratch() as folder:
        compile_first(folder, CANTIN + CANTIN_MODELS)
        small = run(make_home(folder / "small", CANTIN + CANTIN_MODELS, prices))
        home = make_home(folder / "large", CANTIN + CANTIN_MODELS, prices)
        for copy in range(1, 10):
            renamed = prices["ticker"].cat.rename_categories(lambda ticker, copy=copy: f"{ticker}.{copy}")
            prices.assign(ticker=renamed).to_parquet(home.path / "prices" / f"{copy}.parquet", index=False)
        large = run(home)
    ratios = [after / before for after, before in zip(large, small, strict=True)]
    print_table(["tickers", "wall s", "CPU s", "peak GB"], [[count, *small], [10 * count, *large], ["ratio", *ratios]])


if __name__ == "__main__":
    main()
