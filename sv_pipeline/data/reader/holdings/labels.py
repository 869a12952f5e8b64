"""What a label in a holdings file says that its column holds."""

import re
from enum import StrEnum, auto
from functools import lru_cache
from typing import NamedTuple

from sv_pipeline.data.reader import currencies
from sv_pipeline.data.reader.names import key_of, words_of


class Field(StrEnum):
    TICKER = auto()
    SECURITY = auto()  # a ticker or a name
    ISIN = auto()
    CUSIP = auto()
    SEDOL = auto()
    IDENTIFIER = auto()
    NAME = auto()
    QUANTITY = auto()
    SHORT_QUANTITY = auto()
    AMOUNT = auto()  # a quantity or a value
    VALUE = auto()
    BALANCE = auto()
    WEIGHT = auto()
    PRICE = auto()
    MULTIPLIER = auto()
    EXPOSURE = auto()
    RATE_TO_BASE = auto()
    CURRENCY = auto()
    DATE = auto()
    ACCOUNT = auto()
    SIDE = auto()
    KIND = auto()
    RIGHT = auto()
    STRIKE = auto()
    EXPIRY = auto()
    UNDERLYING = auto()
    TRADE = auto()  # what only a list of transactions has
    OTHER = auto()


IDENTIFIERS = (Field.TICKER, Field.SECURITY, Field.ISIN, Field.CUSIP, Field.SEDOL, Field.IDENTIFIER, Field.NAME)
SIZES = (Field.QUANTITY, Field.AMOUNT, Field.VALUE, Field.WEIGHT, Field.BALANCE)

_VAGUE_DATES = "date datum data fecha dato day"
# Without spaces, accents, currencies and the words in _SCOPES and _FILLERS. The first of a field is trusted most.
_LABELS = {
    Field.TICKER: """ticker symbol tickersymbol tickers symbols stockticker holdingticker securityticker issuerticker
        emittententicker securitysymbol stocksymbol instrumentsymbol tradingsymbol financialinstrument symbool symbole
        simbolo symbolisin symboolisin symboleisin simboloisin tickerisin codeisin symbolcusip tickercusip epic tidm
        stockcode asxcode securitycode instrumentcode code codigo kurzel kortnamn bloombergticker bbgticker ric
        銘柄コード コード 证券代码""",
    Field.SECURITY: "asset security instrument stock holding holdings investment contract coin scrip ativo activo",
    Field.ISIN: "isin isincode isinnumber securityisin codiceisin codigoisin isinwkn wknisin",
    Field.CUSIP: "cusip cusipnumber securitycusip",
    Field.SEDOL: "sedol sedolcode sedol1",
    Field.IDENTIFIER: "securityid identifier securityidentifier instrumentid assetid securitynumber wkn valor valoren",
    Field.NAME: """name securityname securitydescription description instrumentname instrumentdescription investmentname
        holdingname assetname assetdescription stockname companyname company issuername issuer product productname
        produkt produit producto prodotto produto bezeichnung wertpapier wertpapiername wertpapierbezeichnung titel nom
        libelle designation nombre descripcion nome titolo descrizione naam omschrijving namn navn nazwa fundname
        銘柄 銘柄名""",
    Field.QUANTITY: """quantity qty shares units sharesheld unitsheld quantityheld numbershares noshares numberunits
        sharequantity sharespar sharesparvalue sharesface sharescontracts quantityface currentquantity closingquantity
        endingquantity totalquantity netquantity positionquantity tradedatequantity longquantity contracts nominal
        nominale quantitynominal parvalue facevalue anzahl stuck stucke stueck stuckzahl stucknominal stucknominale
        stucknom anzahlnominal bestand menge quantite qte cantidad titulos quantita quantidade aantal antal antall
        volym ilosc liczba pocet mnozstvi maara 数量 保有数量 保有株数""",
    Field.SHORT_QUANTITY: "shortquantity quantityshort shortqty",
    Field.AMOUNT: "amount position pos netposition positionsize size",
    Field.VALUE: """value marketvalue currentvalue positionvalue totalvalue mktval mktvalue marketval mv fairvalue
        currentmarketvalue totalmarketvalue netmarketvalue endingmarketvalue endingvalue closingvalue holdingvalue
        holdingsvalue presentvalue curval valuation marketvaluation wert marktwert kurswert gesamtwert aktuellerwert
        depotwert positionswert totalwert bewertung valeur valorisation valeurmarche valeurboursiere valeuractuelle
        montant valormercado valortotal valoractual valoracion importe valore controvalore valoremercato waarde
        marktwaarde huidigewaarde varde marknadsvarde verdi markedsverdi vaerdi værdi markedsværdi wartosc hodnota arvo
        markkinaarvo betrag bedrag 評価額 時価評価額 市值""",
    Field.BALANCE: "endingcash cashbalance closingbalance endingbalance balance saldo solde kontostand",
    Field.WEIGHT: """weight weights allocation weighting weightings portfolioweight fundweight indexweight wgt
        marketvalueweight gewicht gewichtung poids ponderation peso ponderacion weging vikt andel anteil depotanteil""",
    Field.PRICE: """markprice marketprice closeprice closingprice lastprice currentprice price shareprice unitprice
        lasttradedprice pricepershare mark close closing last ltp pxlast aktuellerkurs kurs schlusskurs schluss preis
        cours derniercours cloture prix precio ultimo cierre prezzo chiusura preco cotacao fecho slotkoers koers
        senastekurs 現在値""",
    Field.MULTIPLIER: "multiplier mult contractmultiplier contractsize pointvalue multiplikator",
    Field.EXPOSURE: "notionalvalue notional exposure notionalamount nominalwert",
    Field.RATE_TO_BASE: "fxrateto exchangerateto rateto fxto",
    Field.CURRENCY: """currency ccy cur curr crncy currencycode currencyprimary isocurrency wahrung waehrung whg devise
        divisa moneda moeda valuta munt waluta mena 通貨""",
    Field.DATE: f"""asofdate asof asat asatdate positiondate holdingsdate holdingdate reportdate reportingdate
        valuationdate statementdate businessdate navdate cobdate snapshotdate effectivedate stichtag bewertungsdatum
        bestandsdatum peildatum datevalorisation todate {_VAGUE_DATES}""",
    Field.ACCOUNT: """accountnumber accountid accountno account acct acctno clientaccountid accountnamenumber
        accountcode accountname portfolioid portfoliocode portfolio portfolioname depotnummer depot konto kontonummer
        compte cuenta conto conta rekening fund""",
    Field.SIDE: "side longshort ls longshortindicator direction buysell bs positiontype richtung sens",
    Field.KIND: """securitytype instrumenttype assettype assetclass assetcategory producttype investmenttype sectype
        holdingtype kind type anlageklasse gattung wertpapierart typ tipo""",
    Field.RIGHT: "putcall callput right optiontype",
    Field.STRIKE: "strike strikeprice exerciseprice basispreis",
    Field.EXPIRY: "expiry expirydate expiration expirationdate expdate verfall",
    Field.UNDERLYING: "underlying underlyingsymbol underlyingticker basiswert",
    Field.TRADE: """proceeds transactiontype transaction transactiondate transcode orderid tradeid tradeprice action
        activity activitydate netamount exdate paydate transaktion""",
}
_KNOWN = {key_of(key): (field, rank) for field, keys in _LABELS.items() for rank, key in enumerate(keys.split())}
_SCOPES = {
    **dict.fromkeys(["local", "lokale", "lokaler", "lokal", "locale", "lokalna", "native", "original", "lc"], "local"),
    **dict.fromkeys(["base", "inbase", "reporting", "reference", "basis", "bc"], "base"),
}
_CURRENCY_SCOPES = {  # what these say beside the word for currency
    **dict.fromkeys(("market", "trading", "trade", "price", "quote", "instrument", "security", "asset"), "local"),
    **dict.fromkeys(("issue", "listing", "handels", "markt", "kurs", "lokal"), "local"),
    **dict.fromkeys(("account", "portfolio", "fund", "client", "report", "konto", "depot", "referenz"), "base"),
    **dict.fromkeys(("basis", "fonds"), "base"),
    **dict.fromkeys(("value", "marketvalue", "position", "valuation"), ""),
}
_CURRENCY_WORD = re.compile("(?:currency|ccy|wahrung)(?:code)?")
_FILLERS = frozenset(["in", "en", "em", "i", "w", "v", "of", "de", "di", "du", "the"])
_PERCENT = frozenset(["percent", "percentage", "pct", "prozent"])
_WHOLE = re.compile(
    r"|(total|net)*(assets?|account|acct|portfolio|funds?|nav|holdings?|total|depot|portefeuille|aum|tna|investments)"
)
_NOT_CURRENT = frozenset(["cost", "book", "prior", "previous", "change", "gain", "average", "avg", "purchase"])
_ASIDE = re.compile(r"\(.*?\)|\[.*?\]")
_DATED = re.compile(r"(?i)(?:as (?:of|at) |per |am )?\d{1,4}[-./]\d\d?[-./]\d{2,4}")
_RUN_TOGETHER = re.compile(r"(?i)^(base|local)(?=market|value|currency)|(?<=\w{4})(in)?(base|local)$")
_SCALES = (
    (re.compile(r"(?i)(?<!\d)000s?\b|thousand|\btsd\b"), 1e3),
    (re.compile(r"(?i)million|\b(m[mn]?|mio)\b"), 1e6),
)
_LONGEST = 80


class Label(NamedTuple):
    field: Field
    rank: int = 0  # the lowest wins
    currency: str = ""
    scope: str = ""  # "local" for each line's own currency, and "base" for the book's
    scale: float = 1.0


@lru_cache(maxsize=4096)
def label_of(text: str) -> Label:
    if not text or len(text) > _LONGEST:
        return Label(Field.OTHER)
    everything = words_of(text := _RUN_TOGETHER.sub(r" \g<0> ", _DATED.sub("", text)))
    codes = [code for word in everything if (code := currencies.currency_of(word))]
    currency = "GBX" if "(p)" in text else currencies.currency_in(text) or next(iter(codes), "")
    scope = next((_SCOPES[word] for word in everything if word in _SCOPES), "")
    is_percent = "%" in text or not _PERCENT.isdisjoint(everything)

    for part in (_ASIDE.sub(" ", text), *_ASIDE.findall(text)):
        key = _key(part)
        if (beside := _CURRENCY_WORD.sub("", key)) != key and beside in _CURRENCY_SCOPES:
            return Label(Field.CURRENCY, scope=scope or _CURRENCY_SCOPES[beside])
        field, rank = _KNOWN.get(key, (Field.OTHER, 0))
        if field is Field.OTHER and (named := _value_in_currency(key)):
            field, rank, scope = Field.VALUE, named[0], scope or named[1]
        if field is Field.IDENTIFIER and key == "valor" and (currency or scope):  # Spanish, and not a Swiss number
            field = Field.VALUE
        if is_percent and field is not Field.WEIGHT:
            is_weight = field in (Field.VALUE, Field.AMOUNT) or (_WHOLE.fullmatch(key) and (key or not _key(text)))
            field, rank = Field.WEIGHT if is_weight else Field.OTHER, len(_KNOWN) + (not key)
        if field is not Field.OTHER or not _NOT_CURRENT.isdisjoint(everything):
            break
    if field in (Field.VALUE, Field.PRICE) and not _NOT_CURRENT.isdisjoint(everything):
        return Label(Field.OTHER)
    if field is Field.VALUE and not scope:
        beside = _CURRENCY_WORD.sub("", key_of("".join(_ASIDE.findall(text))))
        scope = _CURRENCY_SCOPES.get(beside, "")
    return Label(field, rank, currency, scope, next((scale for form, scale in _SCALES if form.search(text)), 1.0))


def is_vague_date(text: str) -> bool:
    """Whether the label could as well head the days on which the lines were bought or priced."""
    return _key(text) in _VAGUE_DATES.split()


def _key(text: str) -> str:
    words = words_of(currencies.MARK.sub(" ", text))
    if key_of(text) in _KNOWN:
        return key_of(text)
    dropped = (_FILLERS, _SCOPES, _PERCENT, ("000", "000s", "thousands", "millions"))
    return "".join(
        word for word in words if not any(word in some for some in dropped) and not currencies.currency_of(word)
    )


def _value_in_currency(key: str) -> tuple[int, str] | None:
    """The rank and scope of a label such as 'Market value in account currency'."""
    for word, scope in {"": "", **_CURRENCY_SCOPES}.items():
        for ending in ("currency", "ccy", "wahrung"):
            field, rank = _KNOWN.get(key.removesuffix(word + ending), (Field.OTHER, 0))
            if field is Field.VALUE:
                return rank, scope
    return None
