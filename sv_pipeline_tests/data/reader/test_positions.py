"""Made-up books in the layouts of brokers, custodians and fund providers. Each has a known book."""

# ruff: noqa: E501

import json
from textwrap import dedent

import pandas as pd
import pytest

import sv_pipeline as sv
from sv_pipeline.data.reader.holdings import read_holdings, read_positions_file
from sv_pipeline.errors import UserError
from sv_pipeline.read_options import PositionOptions


@pytest.fixture
def write(tmp_path):
    def write(text, name="book.csv", encoding="utf-8"):
        (tmp_path / name).write_text(dedent(text).lstrip("\n"), encoding=encoding)
        return tmp_path / name

    return write


def book(path, **options):
    """Each row as 'ticker quantity value currency', with - for what is missing."""
    rows = sv.read_positions(path, currency=None, **options)[["ticker", "quantity", "value", "currency"]].to_numpy()
    return [" ".join("-" if pd.isna(x) else x if isinstance(x, str) else f"{x:.10g}" for x in row) for row in rows]


LAYOUTS = {
    "type is the account's, and a money fund has stars": (
        """
        Account Number,Account Name,Symbol,Description,Quantity,Last Price,Last Price Change,Current Value,Percent Of Account,Cost Basis Total,Type
        Z1,Joint,CORXX**,HELD IN MONEY MARKET,,,,$400.00,10.00%,,Cash,
        Z1,Joint,AAA,AAA CORP,10,$200.00,+$1.00,"$2,000.00",50.00%,$900.00,Cash,
        Z1,Joint,COWS,US CASH COWS ETF,40,$50.00,-$0.10,"$2,000.00",50.00%,$900.00,Margin,
        Z1,Joint, -AAA240621C210,AAA JUN 21 2024 $210 CALL,-1,$3.00,+$0.10,-$300.00,-7.50%,$250.00,Margin,
        Z1,Joint,Pending Activity,,,,,-$100.00,,,

        "The data here, and its terms, are made up."
        "Date downloaded 03/28/2024 4:10 PM ET"
        """,
        "CASH - 400 USD|AAA 10 2000 USD|COWS 40 2000 USD|AAA240621C210 -1 -300 USD|CASH - -100 USD",
    ),
    "a table for each account": (
        """
        "Positions for All-Accounts as of 04:10 PM ET, 03/28/2024"

        "Individual ...111"
        "Symbol","Description","Qty (Quantity)","Price","Price Chng % (Price Change %)","Mkt Val (Market Value)","Security Type"
        "AAA","AAA CORP","10","$200.00","1%","$2,000.00","Equity"
        "Cash & Cash Investments","--","--","--","--","$50.00","Cash and Money Market"
        "Account Total","--","--","--","--","$2,050.00","--"

        "Roth ...222"
        "Symbol","Description","Qty (Quantity)","Price","Price Chng % (Price Change %)","Mkt Val (Market Value)","Security Type"
        "AAA","AAA CORP","5","$200.00","1%","$1,000.00","Equity"
        "Account Total","--","--","--","--","$1,000.00","--"
        """,
        "AAA 15 3000 USD|CASH - 50 USD",
    ),
    "transactions under the positions": (
        """
        Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
        1,Example Total Stock Market Index,TOTX,10,200,2000,
        1,Example Federal Money Market,FEDXX,300,1,300,



        Account Number,Trade Date,Settlement Date,Transaction Type,Investment Name,Symbol,Shares,Share Price,Net Amount,
        1,2024-03-01,2024-03-04,Buy,Example Total Stock Market Index,TOTX,2,190,-380,
        """,
        "TOTX 10 2000 -|CASH - 300 -",
    ),
    "a statement of tagged tables, with balances in two currencies": (
        """
        Statement,Header,Field Name,Field Value
        Statement,Data,Period,"March 1, 2024 - March 28, 2024"
        Statement,Data,WhenGenerated,"2024-04-02, 05:00:00 EDT"
        Account Information,Header,Field Name,Field Value
        Account Information,Data,Base Currency,EUR
        Mark-to-Market Performance Summary,Header,Asset Category,Symbol,Prior Quantity,Current Quantity,Current Price
        Mark-to-Market Performance Summary,Data,Stocks,AAA,0,10,200
        Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Close Price,Value
        Open Positions,Data,Summary,Stocks,USD,AAA,10,1,200,2000
        Open Positions,Total,,Stocks,USD,,,,,2000
        Open Positions,Total,,Stocks,EUR,,,,,1800
        Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Close Price,Value
        Open Positions,Data,Summary,Futures,USD,ESM4,-1,50,5000,"-250,000"
        Open Positions,Data,Summary,Equity and Index Options,USD,AAA 21JUN24 190 P,2,100,3,600
        Forex Balances,Header,Asset Category,Currency,Description,Quantity,Cost Basis in EUR,Close Price,Value in EUR
        Forex Balances,Data,Forex,EUR,EUR,70,-70,1,70
        Forex Balances,Data,Forex,EUR,USD,100,-91,0.9,90
        Forex Balances,Data,Total,,,,-161,,160
        Dividends,Header,Currency,Date,Description,Amount
        Dividends,Data,USD,2024-03-15,AAA Cash Dividend,4
        """,
        "AAA 10 2000 USD|ESM4 -1 0 USD|AAA 21JUN24 190 P 2 600 USD|CASH - 70 EUR|CASH - 100 USD",
    ),
    "cash in a report of its own": (
        """
        Cash Report,Header,Currency Summary,Currency,Total,Securities
        Cash Report,Data,Starting Cash,Base Currency Summary,10,10
        Cash Report,Data,Ending Cash,Base Currency Summary,160.5,160.5
        Cash Report,Data,Ending Cash,EUR,70.5,70.5
        Cash Report,Data,Ending Cash,USD,100,100
        Open Positions,Header,Currency,Symbol,Quantity,Close Price,Value
        Open Positions,Data,USD,AAA,10,200,2000
        """,
        "AAA 10 2000 USD|CASH - 70.5 EUR|CASH - 100 USD",
    ),
    "a table of balances under the positions": (
        """
        "ClientAccountID","CurrencyPrimary","Symbol","Quantity","PositionValue","LevelOfDetail"
        "U1","USD","AAA","10","2000","SUMMARY"
        "U1","USD","AAA","10","2000","LOT"
        "ClientAccountID","CurrencyPrimary","StartingCash","EndingCash"
        "U1","BASE_SUMMARY","0","170"
        "U1","USD","0","60"
        "U1","EUR","0","100"
        """,
        "AAA 10 2000 USD|CASH - 60 USD|CASH - 100 EUR",
    ),
    "Dutch, with the currency in the cell and pence": (
        """
        Product,Symbool/ISIN,Aantal,Slotkoers,Lokale waarde,Waarde in EUR
        CASH & CASH FUND & FTX CASH (EUR),,,,EUR 12.50,"12,50"
        AAA PLC,GB0000000001,100,"250,00",GBX 25000.00,"290,00"
        TOTAL SE,FR0000000001,10,"60,00",EUR 600.00,"600,00"
        """,
        "CASH - 12.5 EUR|GB0000000001 100 250 GBP|FR0000000001 10 600 EUR",
    ),
    "French": (
        """
        Produit,Ticker/ISIN,Quantité,Clôture,Devise,,Montant en EUR
        CASH & CASH FUND & FTX CASH (USD),,,,USD,"100,00","90,00"
        AAA INC,US0000000001,10,"200,00",USD,"2000,00","1800,00"
        """,
        "CASH - 100 USD|US0000000001 10 2000 USD",
    ),
    "Spanish": (
        """
        Producto,Symbol/ISIN,Cantidad,Precio de,Valor local,,Valor en EUR
        AAA INC,US0000000001,10,"200,00",USD,"2000,00","1800,00"
        """,
        "US0000000001 10 2000 USD",
    ),
    "German, with a currency after each amount": (
        """
        Depotübersicht vom 28.03.2024 18:00
        Kunde;Erika Muster

        ISIN;Wertpapiername;Stück/Nominale;Einheit;Einstandswert;Währung;Kurs;Währung;Kurswert;Währung
        US0000000001;AAA INC;1.000;Stück;900,00;EUR;2,00;USD;1.800,00;EUR
        DE0000000001;BBB AG;5;Stück;400,00;EUR;100,00;EUR;500,00;EUR
        ;;;Depot-Gesamtwert;1.300,00;EUR;;;2.300,00;EUR
        """,
        "US0000000001 1000 1800 EUR|DE0000000001 5 500 EUR",
    ),
    "headings that carry their group's sum": (
        """
        Instrument,L/S,Currency,Quantity,Open price,Current price,Market value (EUR),Symbol
        Stocks (2),,,,,,1300,
        AAA Inc.,Long,USD,10,150,200,1800,AAA:xnas
        BBB AG,Short,EUR,5,90,100,500,BBB:xetr
        ETFs (1),,,,,,700,
        CCC UCITS ETF,Long,EUR,7,90,100,700,CCC:xetr
        """,
        "AAA:xnas 10 1800 EUR|BBB:xetr -5 -500 EUR|CCC:xetr 7 700 EUR",
    ),
    "the prices show that the values were converted": (
        """
        Symbol,Quantity,Price,Currency,Market Value
        AAA,10,200,USD,1800
        BBB,5,100,EUR,500
        JJJ,100,3000,JPY,1860
        """,
        "AAA 10 1800 EUR|BBB 5 500 EUR|JJJ 100 1860 EUR",
    ),
    "the weights show that the values were converted": (
        """
        Ticker,Name,Asset Class,Market Value,Weight (%),Shares,Price,Market Currency
        7001,JJJ CORP,Equity,"6,000.00",60.00,300.00,20.00,JPY
        BBB,BBB AG,Equity,"3,000.00",30.00,30.00,100.00,EUR
        USD,USD CASH,Cash,450.00,4.50,450.00,100.00,USD
        EUR,EUR CASH,Cash,550.00,5.50,500.00,110.00,EUR
        """,
        "7001 300 6000 USD|BBB 30 3000 USD|CASH - 450 USD|CASH - 500 EUR",
    ),
    "a custodian's local and base values": (
        """
        Security ID|Security Description|Local Currency|Shares/Par|Local Market Value|Base Market Value|Base Currency
        JP0000000001|JJJ CORP|JPY|100|300000|2000|USD
        |JAPANESE YEN|JPY|15000|15000|100|USD
        |NET OTHER ASSETS|USD||(25.00)|(25.00)|USD
        """,
        "JP0000000001 100 300000 JPY|CASH - 15000 JPY|CASH - -25 USD",
    ),
    "prices in pence and values in pounds": (
        """
        Code,Stock,Units held,Price (pence),Value (£),Cost (£)
        AAA,AAA plc,"1,000",250.5,"2,505.00","2,000.00"
        ,Totals,,,"2,505.00","2,000.00"
        """,
        "AAA 1000 2505 GBP",
    ),
    "the currency is pence, but not every value is": (
        "ticker,quantity,price,value,currency\nAAA,100,250,250,GBp\nBBB,100,300,30000,GBX\nCCC,10,5,50,GBP",
        "AAA 100 250 GBP|BBB 100 300 GBP|CCC 10 50 GBP",
    ),
    "quantities at a price in pence": ("ticker,quantity,price,currency\nAAA,100,250,GBX", "AAA 100 250 GBP"),
    "quantities and cash": (
        "ticker,quantity,currency\nAAA,10,USD\nCASH,500,EUR\nCASH,-20,USD\nJPY,9000,JPY\nNOK,30,USD",
        "AAA 10 - USD|CASH - 500 EUR|CASH - -20 USD|CASH - 9000 JPY|NOK 30 - USD",
    ),
    "shares whose symbols are codes of currencies": (
        "ticker,quantity\nEGP,40\nCNH,900\nEUR,500",
        "EGP 40 - -|CNH 900 - -|CASH - 500 EUR",
    ),
    "a heading makes the lines under it short": (
        "Symbol,Quantity,Value\nLong positions,,\nAAA,10,2000\nShort positions,,\nBBB,5,500\nCash,,\nUSD,,900",
        "AAA 10 2000 -|BBB -5 -500 -|CASH - 900 USD",
    ),
    "long and short in columns of their own": (
        "Symbol,Long Quantity,Short Quantity,Value\nAAA,10,,2000\nBBB,,5,500",
        "AAA 10 2000 -|BBB -5 -500 -",
    ),
    "a minus after the number": ("Symbol;Stück;Wert\nAAA;5-;500,00-\nBBB;9;900,00", "AAA -5 -500 -|BBB 9 900 -"),
    "lots with a date and no ticker": (
        "Symbol,Acquired,Quantity,Value\nAAA,,10,2000\n,2020-01-15,4,800\n,2021-02-16,6,1200\nBBB,,5,500\n,2020-01-15,5,500",
        "AAA 10 2000 -|BBB 5 500 -",
    ),
    "unmarked lots under every summary": (
        "Symbol,Quantity\nAAA,10\nAAA,4\nAAA,6\nBBB,5\nBBB,2\nBBB,3",
        "AAA 10 - -|BBB 5 - -",
    ),
    "lots with no summary": ("Symbol,Quantity\nAAA,10\nAAA,10\nBBB,5\nBBB,2\nBBB,4", "AAA 20 - -|BBB 11 - -"),
    "subtotals by sector": (
        "Ticker,Sector,Value\nAAA,Energy,100\nBBB,Energy,200\n,Energy Total,300\nSUM,Materials,50\n,Materials Total,50\n"
        "Grand Total,,350",
        "AAA - 100 -|BBB - 200 -|SUM - 50 -",
    ),
    "an overview above the positions": (
        "Description,Market Value\nEquities,2000\nCash,500\nTotal,2500\n\nSymbol,Yield (%),Value\nAAA,12,2000",
        "CASH - 500 -|AAA - 2000 -",
    ),
    "a fund that is called short, above a table of its sectors": (
        "Example Short Fund\nTicker,Shares\nAAA,10\n\nSector,Weight\nEnergy,100",
        "AAA 10 - -",
    ),
    "values in thousands": ("Ticker,Market Value (USD 000s)\nAAA,12.5", "AAA - 12500 USD"),
    "shares whose tickers are words for money": (
        "Ticker,Name,Quantity,Price,Value\nUSD,Ultra Chips ETF,10,50,500\nNA,Northern Bank,1,90,90\nFCFS,FirstCash,2,100,200",
        "USD 10 500 -|NA 1 90 -|FCFS 2 200 -",
    ),
    "an option under its underlying's symbol": (
        "Symbol,Put/Call,Strike,Expiry,Quantity,Value\nAAA,,,,100,20000\nAAA,P,190,2024-06-21,1,300",
        "AAA 100 20000 -|AAA 2024-06-21 190 P 1 300 -",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.filterwarnings("ignore:.*taken for an overview")
def test_layout_gives_its_book(write, layout):
    text, expected = LAYOUTS[layout]
    assert book(write(text)) == expected.split("|")


@pytest.mark.parametrize(
    ("text", "cause", "options", "expected"),
    [
        ("Symbol,Amount\nAAA,10", "money or a number of shares", {"quantity_column": "Amount"}, "AAA 10 - -"),
        ("Symbol,Amount,Price\nAAA,10,5", "value_column", {"value_column": 2}, "AAA - 10 -"),
        ("Symbol,Qty\nAAA,10\nAAA,4\nAAA,6", "Set lots", {"lots": "skip"}, "AAA 10 - -"),
        ("Symbol,Qty\nAAA,10\nAAA,4\nAAA,6", "Set lots", {"lots": "add"}, "AAA 20 - -"),
        ("Symbol;Qty\nAAA;1.500", "1.500 or 1500", {"decimal": ","}, "AAA 1500 - -"),
        (
            "Papier,Lager\nAAA,10",
            "ticker_column",
            {"ticker_column": "Papier", "quantity_column": "Lager"},
            "AAA 10 - -",
        ),
        ("Symbol,Value,Value\nAAA,10,12", "both labelled", {"value_column": 3}, "AAA - 12 -"),
        (
            "Symbol,Local Currency,Value\nAAA,USD,10\nJJJ,JPY,20",
            "could be in those or in one",
            {"value_currency": "EUR"},
            "AAA - 10 EUR|JJJ - 20 EUR",
        ),
        (
            "Symbol,Local Currency,Value\nAAA,USD,10\nJJJ,JPY,20",
            "currency_column",
            {"currency_column": "Local Currency"},
            "AAA - 10 USD|JJJ - 20 JPY",
        ),
        ("Now\nSymbol,Qty\nAAA,10\n\nTarget\nSymbol,Qty\nAAA,12", "both list 'AAA'", {"section": "Now"}, "AAA 10 - -"),
        ("As of 03/04/2024\nSymbol,Qty\nAAA,10", "Set dayfirst", {"dayfirst": True}, "AAA 10 - -"),
        (
            "Symbol,Date,Qty\nAAA,2020-01-15,1\nBBB,2021-01-15,2\nCCC,2022-01-14,3",
            "day of purchase",
            {"date": "2024-03-28"},
            "AAA 1 - -|BBB 2 - -|CCC 3 - -",
        ),
    ],
)
def test_ambiguous_file_is_refused_and_the_option_settles_it(write, text, cause, options, expected):
    with pytest.raises(UserError, match=rf"book\.csv: .*{cause}"):
        book(write(text))
    assert book(write(text), **options) == expected.split("|")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Symbol,Value\nAAA,100\nBBB,200\nTotal,450", "total of 450.00, but the positions add up to 300.00"),
        ("Symbol;Quantity;Price;Value\nAAA;1,500;7,04;10560,00", "thousandfold"),
        ("Symbol,Quantity\n", "a header, but no positions"),
        ("Symbol,Quantity\nAAA,10\nBBB,ten", "row 3, 'BBB' has 'ten'"),
        ("Symbol,Side,Quantity\nAAA,Long,10\nBBB,Shrot,5", "the side 'Shrot'"),
        ("Symbol,Name,Quantity,Value\nAAA,Aaa, Inc,10,2000", "more fields than the header"),
        ("Date,Action,Symbol,Quantity\n2024-03-28,Buy,AAA,10", "lists transactions"),
        ("Date,Symbol,Quantity\n2024-03-28,AAA,10\nsoon,BBB,5", "row 3 has 'soon'"),
        ("Symbol,Value,Currency\nAAA,10,Dollars", "'Dollars' is no currency"),
    ],
)
def test_faulty_file_is_refused_with_its_row(write, text, cause):
    with pytest.raises(UserError, match=cause):
        book(write(text))


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("book.csv", 'Inception Date,"May 15, 2000"\nFund Holdings as of,"Mar 28, 2024"'),
        ("book_2024-04-02.csv", "Positions as of 28-Mar-2024\nPrinted on 2024-04-02"),
        ("book.csv", 'Period,"March 1, 2024 - March 28, 2024"'),
        ("book.csv", "Bestand per 28. März 2024"),
        ("Portfolio_Positions_Mar-28-2024.csv", "Account 20200101"),
        ("U1234567_20240301_20240328.csv", "Generated 2024-04-02"),
        ("holdings_2024_03_28 (1).csv", ""),
        ("pos28Mar2024.csv", ""),
        ("pos_28032024.csv", ""),
        ("pos_20240328173000.csv", ""),
    ],
)
def test_date_comes_from_the_title_or_else_the_name(write, name, title):
    assert sv.read_positions(write(f"{title}\nSymbol,Qty\nAAA,10", name))["date"].tolist() == [
        pd.Timestamp("2024-03-28")
    ]


def test_name_settles_whether_the_day_comes_first(write):
    path = write("date,ticker,shares\n03/04/2024,AAA,10", "fund_2024-03-04.csv")
    assert sv.read_positions(path)["date"].tolist() == [pd.Timestamp("2024-03-04")]


def test_each_table_has_the_date_of_its_own_title(write):
    path = write("As of 2024-03-27\nSymbol,Value\nAAA,10\n\nAs of 2024-03-28\nSymbol,Value\nAAA,30\nBBB,10")
    found = sv.read_positions(path)
    assert found["date"].dt.day.tolist() == [27, 28, 28]
    assert found["weight"].tolist() == [1, 0.75, 0.25]
    assert book(path, date="2024-03-27") == ["AAA - 10 -"]
    assert read_holdings(path) == ({"AAA": 0.75, "BBB": 0.25}, 40)


def test_folder_is_read_in_order_of_date_and_no_day_twice(write, tmp_path):
    write("ticker,quantity\nAAA,2", "a_2024-03-28.csv")
    write("ticker,quantity\nAAA,1", "b_2024-03-27.csv")
    assert sv.read_positions(tmp_path)["quantity"].tolist() == [1, 2]
    write("ticker,quantity\nAAA,3", "c_2024-03-27.csv")
    with pytest.raises(UserError, match="both hold 2024-03-27"):
        sv.read_positions(tmp_path)


def test_account_is_chosen_by_a_part_of_its_title(write):
    path = write(LAYOUTS["a table for each account"][0])
    assert book(path, account="roth") == ["AAA 5 1000 USD"]
    with pytest.raises(UserError, match="Unknown account"):
        book(path, account="333")


def test_default_currency_is_only_for_a_file_that_names_none(write):
    assert sv.read_positions(write("ticker,value\nAAA,10"), currency="CHF")["currency"].tolist() == ["CHF"]
    assert sv.read_positions(write("ticker,value\nAAA,10\nEUR Cash,5"))["currency"].tolist() == ["EUR", "EUR"]


def test_money_is_never_added_across_currencies_for_a_weight(write):
    assert sv.read_positions(write("ticker,value,currency\nAAA,10,USD\nJJJ,900,JPY"))["weight"].isna().all()
    with_rates = write("ticker,value,currency,FXRateToBase\nAAA,30,USD,1\nJJJ,1000,JPY,0.01")
    assert sv.read_positions(with_rates)["weight"].tolist() == pytest.approx([0.75, 0.25])


def test_statement_gives_the_terms_of_its_derivatives_and_their_worth_in_its_base(write):
    reading = read_positions_file(write(LAYOUTS["a statement of tagged tables, with balances in two currencies"][0]))
    stock, future, put, *_ = reading.positions.itertuples()
    assert (reading.base_currency, stock.date, stock.base_value) == (
        "EUR",
        pd.Timestamp("2024-03-28"),
        pytest.approx(1800),
    )
    assert (future.kind, future.exposure, future.multiplier) == ("future", -250_000, 50)
    assert (put.kind, put.underlying, put.strike, put.expiry) == ("put", "AAA", 190, pd.Timestamp("2024-06-21"))


@pytest.mark.parametrize(
    "symbol",
    [
        "AAA   300621C00192500",
        "-AAA300621C192.5",
        "AAA 06/21/2030 192.50 C",
        "AAA 21JUN30 192.5 C",
        "AAA US 06/21/30 C192.5",
    ],
)
def test_symbol_of_an_option_gives_its_terms(write, symbol):
    (call,) = read_positions_file(write(f"Symbol,Qty,Price,Value\n{symbol},2,3,600")).positions.itertuples()
    terms = (call.kind, call.underlying, call.strike, call.expiry, call.multiplier)
    assert terms == ("call", "AAA", 192.5, pd.Timestamp("2030-06-21"), 100)


def test_other_text_is_kept_to_group_by(write):
    reading = read_positions_file(write("Ticker,ISIN,GICS Sector,Beta,Weight\nAAA,US0000000001,Energy,1.1,1"))
    assert reading.attributes.to_dict("records") == [{"gics_sector": "Energy"}]
    assert reading.positions["isin"].tolist() == ["US0000000001"]


def test_value_cut_short_is_warned_of(write):
    with pytest.warns(UserWarning, match="not the quantity times the price for 'CCC'"):
        sv.read_positions(write("Symbol,Qty,Price,Value\nAAA,10,200,2000\nBBB,5,100,500\nCCC,10,140,140"))


def test_long_file_is_read_to_its_end(write):
    rows = "".join(f"2024-03-{day},T{number},{number + 1}\n" for day in (27, 28) for number in range(400))
    assert sv.read_positions(write("date,ticker,quantity\n" + rows))["quantity"].sum() == 400 * 401


def test_sheets_add_up_unless_they_list_the_same_holdings(tmp_path):
    def save(**sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
            for name, (ticker, value) in sheets.items():
                pd.DataFrame({"Ticker": [ticker], "Value": [value]}).to_excel(writer, sheet_name=name, index=False)
        return tmp_path / "book.xlsx"

    assert book(save(Equities=(7001, 1.234), Money=("CASH", 5))) == ["7001 - 1.234 -", "CASH - 5 -"]
    with pytest.raises(UserError, match="Set sheet"):
        book(save(Old=("AAA", 1), New=("AAA", 2)))
    assert book(tmp_path / "book.xlsx", sheet="New") == ["AAA - 2 -"]


def test_options_are_checked():
    with pytest.raises(UserError, match="date must be written as"):
        PositionOptions(date="28/03/2024")
    with pytest.raises(UserError, match="Did you mean 'account'"):
        sv.read_positions("book.csv", acount="1")


def test_shared_cases_read_as_expected(market_data):
    cases = market_data.parent / "cases"
    if not (cases / "expected.json").exists():
        pytest.skip("there are no cases beside the market data")
    expected = json.loads((cases / "expected.json").read_text())
    files = sorted((cases / "holdings").iterdir())
    assert files
    for path in files:
        case, reading = expected[f"holdings/{path.name}"], read_positions_file(path)
        found = sv.read_positions(path).assign(value_in_base=reading.positions["base_value"])
        found = found.assign(sector=reading.attributes.get("sector"), date=found["date"].dt.strftime("%Y-%m-%d"))
        for row, right in zip(found[found["value"] != 0].to_dict("records"), case["rows"], strict=True):
            right = right | {"value": None} if path.stem == "shares_only" else right
            assert {key: None if pd.isna(row[key]) else row[key] for key in right} == pytest.approx(right), path.name
        if "total" in case and path.stem != "shares_only":
            assert found["value_in_base"].sum() == pytest.approx(case["total"]), path.name
            assert found["weight"].to_numpy() == pytest.approx(found["value_in_base"].to_numpy() / case["total"])
