"""The words that price files use, in lower case and without accents or spaces."""

import re
import unicodedata


def plain(text: str) -> str:
    """Lower case with no accents: 'Zamknięcie' is 'zamkniecie'."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_STROKED))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _as_written(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _words(text: str) -> frozenset[str]:
    return _as_written(re.sub(r"[^\w\s]", "", plain(text)))


_STROKED = str.maketrans("łøıđ", "loid")

# Each tuple runs from the name that is most to be trusted to the least.
DATE = (
    _words("""date dates datum data fecha dato tradedate tradingdate tradingday tradeday exchangedate pricedate
        observationdate datadate dlycaldt caldt handelstag handelsdatum seance datedecotation datapregao quotedate
        navdate traddt trddt paivamaara paiva pvm tarih tanggal ngay дата ημερομηνία 日付 年月日 日期 交易日期 날짜 일자
        تاريخ התאריך תאריך วันที่"""),
    _words("""datetime timestamp day tag jour dia giorno dag dzien asof asofdate effectivedate valuationdate period
        timeperiod periode opentime localtime gmttime timeopen dateheure dt ds month monat mois mes week"""),
    _words("time zeit heure hora ora uhrzeit tijd czas unix epoch unixtimestamp snappedat windowstart"),
)
TICKER = (
    _words("ticker tickers symbol symbols symbole simbolo tic sym tckrsymb underlying underlyingsymbol тикер"),
    _words("""tickersymbol ric code stockcode indexcode securitycode stkcd tscode codigo codneg isin permno cusip sedol
        wkn secid コード 銘柄コード 代码 股票代码
        证券代码 指数代码 代號 股票代號 證券代號 종목코드"""),
    _words("""security instrument stock asset name id index indexname company fund pair coin valeur titre titolo
        aktie wertpapier nom nombre nome naam nazwa walor ativo activo"""),
)
CLOSE = (
    _words("""close closing closeprice closingprice priceclose closelast closevalue closeindexvalue dlyclose clspric
        schluss schlusskurs schlußkurs schlusspreis cloture coursdecloture courscloture clot fermeture cierre
        preciodecierre preciocierre chiusura prezzodichiusura prezzochiusura fechamento precodefechamento fecho slot
        slotkoers sluit zamkniecie kurszamkniecia slutkurs stangning stangningskurs sluttkurs lukkekurs paatoskurssi
        kapanis zaver zaro zaroar inchidere закрытие ценазакрытия κλείσιμο 終値 收盘 收盘价 日收盘价
        收盤 收盤價 收市價 종가 clsprc penutupan đóngcửa giáđóngcửa إغلاق الإغلاق נעילה שערנעילה ราคาปิด"""),
    _words("settle settlement settlementprice pxsettle"),
    _words("""last lastprice pxlast lasttrade lastsale lasttradedprice ltp trdprc1 zuletzt letzter letzterkurs
        letzterpreis dernier derniercours ultimo ultimoprecio ultimoprezzo laatste ostatnio senaste siste sidste
        viimeisin simdi"""),
    _words("""price prices px prc prccd dlyprc kurs preis cours prix precio prezzo preco cotacao cotizacion quotazione
        koers prijs cena pris kurssi hinta fiyat цена nav navpershare netassetvalue valeurliquidative 株価 주가"""),
    _words("value level indexlevel indexvalue obsvalue wert valeur valor valore waarde wartosc rate mid pxmid"),
)
ADJUSTED = _words("""adj adjusted adjust ajuste ajustee ajustado ajustada aj bereinigt bereinigter angepasst
    angepasster rettificata rettificato aggiustata aggiustato aangepast aangepaste skorygowane skorygowany justerad
    justert justeret corrigé corrigée korjattu oikaistu düzeltilmiş disesuaikan điềuchỉnh
    скорректированная 調整後 調整値 調整済 調整済み 修正 调整后 复权 前复权 后复权 復權 還原 수정""")
ADJUSTED_IF_JOINED = _words("fixed corrected")  # 'CloseFixed' is an adjusted close, but 'Fixed Rate' is not
IMPLIED = _words("""iv ivol implied impliedvol impliedvolatility implvol implvolatility impvol atmiv volatility vix
    implizitevolatilitat volatiliteimplicite volatilidadimplicita volatilitaimplicita""")
RETURNS = _words("""return returns ret retx dlyret logreturn logreturns logret simplereturn rendite rendement
    rendimiento rendimento retorno rentabilidad""")
BARS = {
    "open": _words("""open pxopen opnprc opnpric eroffnung eroffn erster ouverture ouv apertura abertura otwarcie
        açılış открытие 始値 开盘 开盘价 開盤 開盤價 시가"""),
    "high": _words("""high pxhigh hiprc hghpric hoch tageshoch haut plushaut maximo maxima massimo hoog najwyzszy
        hogsta yüksek максимум max 高値 最高 最高价 最高價 고가"""),
    "low": _words("""low pxlow loprc lwpric tief tagestief bas plusbas minimo minima laag najnizszy lagsta düşük
        минимум min 安値 最低 最低价 最低價 저가"""),
    "volume": _words("""volume vol pxvolume volumen volumi wolumen stuck объем 出来高 成交量 成交股數 거래량"""),
}
# These name a field of a bar only in a table whose close is known. Elsewhere they may be tickers.
BARS_BESIDE_A_CLOSE = {
    "open": _words("""o opening first openprc prcod eroffnungs premier aperture öppning öppnings åpning åbning avaus
        откр pembukaan mởcửa 開市價 寄付 افتتاح פתיחה เปิด"""),
    "high": _words("""h highest hi askhi prchd hochst alto alta hoogste maks maksimum høy høj ylin макс tertinggi
        caonhất أعلى גבוה สูงสุด"""),
    "low": _words("""l lowest lo bidlo prcld tiefst bajo baixa laagste minimum lav alin мин terendah thấpnhất أدنى
        נמוך ต่ำสุด"""),
    "volume": _words("""v sharestraded tradedshares numberofshares noofshares tradedquantity ttltrdqnty tottrdqty
        ttltradgvol cshtrd dnshrtrd acvoluns stuecke stucke stuckzahl volym volum hacim hac khốilượng kl 売買高
        الحجم ปริมาณ"""),
}
# What else may stand in the label of a bar's field, as in 'Cours d'ouverture' and 'Total Volume'.
AROUND_BARS = _words("""price prc px value index dly day todays total share kurs preis cours prix precio prezzo preco
    koers pris cena цена giá harga ราคา d de di of 日""")
OTHER = frozenset().union(*BARS.values()) | _words("""bid ask offer vwap turnover trades change chg pct percent var
    variation variacion variazione variacao dividend dividends div split splits stocksplits capitalgains openint
    openinterest oi marketcap shares aum umsatz count quantity weight maturity tenor strike year weekday flags""")
SIGNED_CLOSE = _words("prc dlyprc")  # CRSP writes a minus before a price that is the midpoint of the bid and the ask
SPLIT_FACTORS = _words("cfacpr ajexdi splitcoefficient splitfactor splitratio adjfactor dlycumfacpr")

# Beside a name of the close, these make it another thing: "Prev Close", "Close Time".
NOT_THE_CLOSE = (OTHER | RETURNS) | _words("""prev previous prior yesterday vortag veille anterior precedente lag
    lagged next time date avg average mean ma sma ema log diff target factor net size qty opening predicted""")
FILLERS = _words("in en tr official daily eod raw unadjusted unadj")
# Names of columns that are also listed shares and funds.
ALSO_TICKERS = _as_written("LOW OPEN VOL BID ASK MAX MIN DIV OI VAR NAV PX PRC MID RET BAS PCT CHG LTP RATE VIX")

CURRENCIES = _as_written("""USD EUR GBP GBX JPY CHF CAD AUD NZD SEK NOK DKK PLN CZK HUF RON TRY RUB CNY RMB HKD SGD KRW
    TWD INR BRL MXN ZAR ILS USDT""")
# The power of ten that follows a volume, as in 1.2M.
MULTIPLIERS = {
    unit: power
    for power, units in {
        3: "k tsd тыс 千",
        4: "万 萬",
        5: "l lakh",
        6: "m mm mn mln mio млн",
        7: "cr",
        8: "亿 億",
        9: "b bn mrd mld млрд",
    }.items()
    for unit in units.split()
}
MISSING = _as_written(r""". .. ... - -- --- – — ? na n/a n.a. n.a n/d n.d. nd n.v. k.a. s/d nan -nan nat null (null)
    none nil missing holiday closed <na> \n #na #nv #n/d #n/b #n/a""") | {"", "no data", "not available"}

# In English, German, French, Spanish, Italian, Portuguese, Dutch, Polish, Swedish, Turkish and Russian.
_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari styczeń stycznia ocak январь января",
    "february februar février febrero febbraio fevereiro februari luty lutego şubat февраль февраля",
    "march märz maerz mrz mars marzo março maart mrt marzec marca marts mart март марта",
    "april avril abril aprile kwiecień kwietnia nisan апрель апреля",
    "may mai mayo maggio maio mei maj maja mayıs май мая",
    "june juni juin junio giugno junho czerwiec czerwca haziran июнь июня",
    "july juli juillet julio luglio julho lipiec lipca temmuz июль июля",
    "august août agosto augustus augusti sierpień sierpnia ağustos август августа",
    "september septembre septiembre settembre setembro wrzesień września eylül сентябрь сентября",
    "october oktober octobre octubre ottobre outubro październik października ekim октябрь октября",
    "november novembre noviembre novembro listopad listopada kasım ноябрь ноября",
    "december dezember décembre diciembre dicembre dezembro desember grudzień grudnia aralık декабрь декабря",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in _words(names)
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}

ALL = frozenset().union(*DATE, *TICKER, *CLOSE, ADJUSTED, OTHER, MONTHS)
