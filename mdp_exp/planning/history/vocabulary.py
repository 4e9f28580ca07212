"""What headers mean, in the languages in which exports commonly come. All are in folded form."""

from functools import lru_cache

from mdp_exp.tables import grid

_words = lru_cache(maxsize=4096)(grid.words)


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_ITEM = _set(
    "item sku product part article material stock artikel produkt teil produit articulo producto articolo "
    "prodotto produto artigo art prod mat ware piece pieza towar 商品 产品 品目 品番 товар артикул"
)
_CODE = _set("id code no nr nbr num number nummer numero key ref reference codigo codice cod")
_LINKS = _set("n d de del do")  # N° d'article, Código del producto
_ITEM_ALONE = _set("sku matnr upc ean gtin asin isbn plu pn mpn uniqueid referencia stokkodu артикул 品番")
_ITEM_VAGUE = _set("id code reference ref codigo codice family series name description designation bezeichnung")
_NAME = _set("name description desc bezeichnung nom nombre")
_QUANTITY = _set(
    "quantity quantities qty qte menge quantite cantidad quantita quantidade qtd qtde aantal antal anzahl "
    "stuck stueck stuckzahl units unidades unites pcs pieces demand demanda demande bedarf nachfrage absatz "
    "consumption usage verbrauch consumo consommation cnt stk ilosc miktar mnozstvi количество 数量 销量"
)
_QUANTITY_VAGUE = _set(
    "sales sold volume orders ordered shipped issued issues count value amount y target ventas ventes "
    "vendite vendas verkauf verkaufe продажи"
)
_QUANTITY_FILLER = _set("unit num number of total daily weekly monthly net actual order item items")
_NOT_DEMAND = _set(
    "price preis prix precio prezzo preco cost costs kosten revenue umsatz discount tax vat eur usd gbp "
    "forecast budget onhand hand inventory bestand returned weight per uom lead leadtime"
)
_NOT_SOLD = _set("received receipts available remaining balance size box pack")
_CONTEXT = _set(
    "hour index id row weekday dayofweek dow wday wochentag holiday isholiday weekend isweekend promo "
    "promotion onpromotion temperature temp rain season closed isclosed open unnamed0 "
    "note notes comment comments remark remarks bemerkung kommentar commentaire observaciones"
)
_PLACE = _set(
    "store shop warehouse location site plant branch depot outlet center centre region lager filiale werk "
    "magasin entrepot tienda almacen"
)
_TOTAL = _set(
    "total totals totale totaal totaux totali totales subtotal subtotals grandtotal sum summe gesamt "
    "gesamtsumme gesamtergebnis ergebnis zwischensumme insgesamt somme soustotal suma totalgeneral "
    "overallresult razem toplam celkem summa итого всего 合计 总计 合計"
)
_STATISTIC = _set("all min max minimum maximum mean average avg median std stdev ytd mittelwert moyenne promedio")
_UNITS = {
    "day": _set("day days d tag jour dia giorno dag день 日"),
    "week": _set("week weeks w wk cw kw woche kalenderwoche semaine sem semana settimana неделя 周 週"),
    "month": _set("month months m mo mth monat mois mes mese maand месяц 月 月份"),
    "quarter": _set("quarter q qtr quartal trimestre"),
    "year": _set("year yr fy jahr annee ano anno jaar год 年"),
    "period": _set("period periode periodo p t time step"),
    "date": _set("date datum fecha data dato dt ds datetime timestamp дата 日期 日付"),
}
_TIME_FILLER = _set("no nr nbr num number id index of the fiscal calendar iso start starting end ending name")
_LATE_DATE = _set("ship shipping shipped delivery due payment expiry updated modified birth lieferdatum")


def item_rank(header: str) -> int:
    """How surely the column names the item: 0 for not at all, and codes above names."""
    words = _words(header)
    joined = "".join(words)
    if joined in _ITEM_ALONE:
        return 4
    stem = [word for word in words if word not in _CODE and (word not in _LINKS or word == words[-1])]
    if len(stem) == 1 and len(words) > 1 and stem[0] in _ITEM:
        return 4
    endings = {joined.removeprefix(word) for word in _ITEM if joined.startswith(word)}
    if endings & _CODE:
        return 4
    if joined in _ITEM - {"stock", "art"} or joined.removesuffix("s") in ("item", "product", "part", "sku"):
        return 3
    if endings & _NAME:
        return 2
    return int(joined in _ITEM_VAGUE)


def quantity_rank(header: str) -> int:
    """How surely the column is the demand: 0 for not at all."""
    words = set(_words(header))
    if words & (_NOT_DEMAND | _NOT_SOLD) or "stock" in words:
        return 0
    if "".join(_words(header)) in ("qta", "колво"):  # Q.tà, Кол-во
        return 4
    if words & _QUANTITY or any(word.endswith(("menge", "qty", "quantity", "数量")) for word in words):
        return 4 if words <= _QUANTITY | _QUANTITY_VAGUE - {"value", "amount"} else 3
    if words & _QUANTITY_VAGUE and words <= _QUANTITY_VAGUE | _QUANTITY_FILLER:
        return 1 if words & {"value", "amount"} else 2
    return 0


def is_plain_quantity(header: str) -> bool:
    """True for 'Units sold', but not for 'Demand A', which names an item."""
    known = _QUANTITY | _QUANTITY_VAGUE | _QUANTITY_FILLER
    return quantity_rank(header) > 0 and set(_words(header)) <= known


def unit_of(word: str) -> str | None:
    return next((unit for unit, names in _UNITS.items() if word in names), None)


def time_unit(header: str) -> str | None:
    """'date', 'period', 'day', 'week' and so on, if the header names a time column."""
    words = [word for word in _words(header) if word not in _TIME_FILLER]
    # A lone letter is more likely an item, as in A, B, C, D.
    units = [unit_of(w) if len(w) > 1 or not w.isascii() or header == "t" else None for w in words]
    if words and None not in units:
        return next(unit for unit in _UNITS if unit in units)
    if "date" in units or any(len(word) > 7 and word.endswith(("datum", "date")) for word in words):
        return "date"
    return {"yearmonth": "month", "yearweek": "week", "yyyymm": "month"}.get("".join(words))


def is_late_date(header: str) -> bool:
    return bool(set(_words(header)) & _LATE_DATE)


def is_money_or_stock(header: str) -> bool:
    return bool(set(_words(header)) & _NOT_DEMAND)


def is_other_measure(header: str) -> bool:
    """'Unit cost', 'Sales value' or 'Stock': a figure about an item, which is neither demand nor an item."""
    words = set(_words(header))
    measures = _NOT_DEMAND | _NOT_SOLD | _set("stock value amount")
    return bool(words & measures) and words <= measures | _QUANTITY | _QUANTITY_VAGUE | _QUANTITY_FILLER | {"on", "in"}


def is_context(header: str) -> bool:
    """A calendar or similar column that stands beside the items without being one."""
    words = _words(header)
    of_the = len(words) > 2 and words[1] == "of" and unit_of(words[0]) is not None
    plain = "".join(words) in _CONTEXT | _NOT_DEMAND | _PLACE or words[-1:] == ("price",)
    return of_the or plain or time_unit(header) not in (None, "date")


def is_place(header: str) -> bool:
    return bool(set(_words(header)) & _PLACE)


def is_movement_type(header: str) -> bool:
    """A column that may tell sales from receipts, transfers or cancelled orders."""
    words = set(_words(header))
    kinds = words & _set("type status bewegungsart belegart")
    return bool(kinds) and words - kinds <= _set("transaction movement entry document doc order line")


def is_summary(label: str) -> bool:
    """The whole label is 'Total', 'Average' or the like."""
    joined = "".join(grid.words(label)) if len(label) < 20 else ""
    return joined in _TOTAL or joined in _STATISTIC


def mentions_total(label: str) -> bool:
    return not _TOTAL.isdisjoint(grid.words(label))
