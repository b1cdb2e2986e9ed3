"""What CLDR does not say of English: abbreviations, and the idioms of times, dates and money."""

import re

from fstasr.text.language import Language
from fstasr.text.numbers import Ways, distinct, in_pairs, in_turn, integer, whole


def _table(text: str) -> dict[str, Ways]:
    rows = (row.strip().split("=") for row in text.split(";"))
    return {short: said.split("|") for short, said in rows}


ABBREVIATIONS = _table(
    """mr=mister; mrs=missus|misses; ms=miz|miss; dr=doctor|drive; st=saint|street; jr=junior;
    sr=senior; prof=professor; messrs=messieurs; mme=madame; mlle=mademoiselle; esq=esquire;
    capt=captain; lt=lieutenant; lieut=lieutenant; sgt=sergeant; cpl=corporal; govt=government;
    mt=mount; ft=fort|feet; ave=avenue; blvd=boulevard; rd=road; hwy=highway; ln=lane; sq=square;
    dept=department; inc=incorporated|inc; ltd=limited; corp=corporation|corp; bros=brothers;
    vs=versus; etc=et cetera; &c=et cetera; approx=approximately; e.g=for example|e g;
    i.e=that is|i e; cf=compare|c f; viz=namely|viz; ok=okay|o k; phd=p h d; ph.d=p h d;
    feb=february; aug=august; sept=september; oct=october; nov=november; dec=december;
    w/=with; w/o=without"""
)
WITH_STOP = _table(
    """gen=general; col=colonel; maj=major; adm=admiral; gov=governor; sen=senator; pres=president;
    rep=representative; rev=reverend; hon=honorable; fr=father; co=company; v=versus; ct=court;
    apt=apartment; jan=january; mar=march; apr=april; jun=june; jul=july; sep=september;
    mon=monday; tue=tuesday; tues=tuesday; wed=wednesday; thu=thursday;
    thurs=thursday; fri=friday"""
)
"""These are also words or names, so only a full stop makes them abbreviations."""
BEFORE_NUMBER = _table(
    """no=number; nos=numbers; vol=volume; ch=chapter; chap=chapter; fig=figure; p=page; pp=pages;
    sec=section; art=article; ext=extension; tel=telephone; c=circa; ca=circa; sat=saturday"""
)
AFTER_NUMBER = _table(
    """am=a m; pm=p m; k=thousand|k; bn=billion; b=billion; x=times|by; p=pence|p;
    ¢=cents; lbs=pounds; hrs=hours; mins=minutes; secs=seconds; yrs=years; kph=kilometers per hour;
    °c=degrees; °f=degrees; %=per cent; mph=miles an hour; l=liters|litres; ml=millilitres;
    m=million|metres; km=kilometres; cm=centimetres; mm=millimetres"""
)
UNIT_OR_WORD = ("in", "a", "b", "p", "x")
SYMBOLS = _table(
    """&=and; +=plus; @=at; #=number|hash|hashtag|sharp; %=percent; §=section; ×=times|by;
    ÷=divided by; ±=plus or minus; °=degrees; ~=about; ©=copyright; $=dollars; €=euros; £=pounds"""
) | {"=": ["equals", "is"], ".": ["dot", ""], "/": ["", "slash"], "_": ["", "underscore"]}
NUMBERED = ("act", "book", "canto", "chapter", "part", "phase", "scene", "section", "volume", "war")
SCALES = ("hundred", "thousand", "million", "billion", "trillion")
SHORT_SCALES = {"k": "thousand", "m": "million", "mn": "million", "b": "billion", "bn": "billion"}


def sign(symbol: str, following: str) -> Ways:
    """One of `SYMBOLS`, before the given character or none."""
    if following.isalpha() and symbol in "#$":
        return ["", "hashtag" if symbol == "#" else "dollar"]
    return ["", "dot"] if symbol == "." and following.isupper() else SYMBOLS[symbol]


def plural(phrase: str) -> str:
    return re.sub("y$", "ie", phrase) + ("es" if phrase.endswith("x") else "s")


def ordinals(number: int, language: Language) -> Ways:
    ways = language.ordinals(number)
    return distinct(ways + [way.removeprefix("one ") for way in ways if number >= 100])


def fraction(above: int, below: int, language: Language) -> Ways:
    names = {2: ["half"], 4: ["quarter", "fourth"]}.get(below) or ordinals(below, language)[-1:]
    if above == 1:
        return in_turn(["one", "an" if below in (8, 11, 18) else "a", ""], names)
    return in_turn(whole(above, language)[:1], ["halves"] if below == 2 else [*map(plural, names)])


def clock(hour: int, minute: int, language: Language) -> Ways:
    def on_the_dial(hour: int) -> Ways:
        return whole(hour % 12 or 12, language)

    hours = distinct(whole(hour, language) + on_the_dial(hour))
    if not minute:
        ways = in_turn(hours, ["", "o'clock", "hundred"])
        return ways + {0: ["midnight"], 12: ["noon"]}.get(hour, [])
    ways = in_turn(hours, distinct(in_pairs(f"{minute:02}", language) + whole(minute, language)))
    gap = min(minute, 60 - minute)
    lapse = {15: ["quarter", "a quarter"], 30: ["half"]}.get(gap) or whole(gap, language)
    if minute % 5 == 0:
        ways += in_turn(lapse, ["to" if minute > 30 else "past"], on_the_dial(hour + (minute > 30)))
    return ways


def date(year: str, month: int, day: int, language: Language) -> Ways:
    if not (1 <= month <= 12 and 1 <= day <= 31):
        return []
    name, nth = language.months[month - 1], language.ordinals(day)[0]
    days = [f"{name} {nth}", f"the {nth} of {name}", f"{name} {whole(day, language)[0]}"]
    return in_turn(
        days, in_pairs(year, language) if len(year) == 2 else integer(year, language)[:2]
    )


def price(units: int, cents: int, symbol: str, language: Language) -> Ways:
    """As in "two dollars and fifty cents", "two dollars fifty" and "two fifty"."""
    small = ("penny", "pence") if symbol in ("£", "GBP") else ("cent", "cents")
    change = whole(cents, language)
    named_change = in_turn(change, [small[cents != 1]])
    if not units:
        return named_change
    count = whole(units, language) + ["a"] * (units == 1)
    named = [language.measures(symbol, units)[0].format(way) for way in count]
    if not cents:
        return named + count[:1]
    return distinct(
        in_turn(named, ["and", ""], named_change)[:5]
        + in_turn(count[:2], in_pairs(f"{cents:02}", language)[:1])
        + in_turn(named[:2], change)
    )
