"""The units that an answer may name or leave out."""

# Between bars, one unit's spellings. The first names it. Million, k and 万 are part of the number.
_UNITS = {
    "money": (
        "$ dollar usd us$ 美元 | € euro eur | £ gbp | "
        "¥ | yen jpy | yuan cny rmb 元 块 | ₹ rupee inr | chf | ¢ cent"
    ),
    "share": ("% percent"),
    "angle and temperature": (
        "° degree deg 度 | °c celsius degreescelsius 摄氏度 | °f fahrenheit degreesfahrenheit"
    ),
    "length": ("in inch inches \" 英寸 | ft foot feet ' | yd yard | mi mile | nm | μm um micron"),
    "area and volume": (
        "mm^2 | cm^2 | m^2 sqm 平方米 | km^2 平方公里 | sqft ft^2 squarefeet | cm^3 | "
        "m^3 立方米 | acre | ha hectare"
    ),
    "metric length": (
        "mm millimeter millimetre 毫米 | cm centimeter centimetre 厘米 | "
        "m meter metre 米 | km kilometer kilometre 公里 千米"
    ),
    "speed": ("mph | km/h kph kmh | m/s | rpm"),
    "weight": ("mg | g gram 克 | kg kilogram 千克 公斤 | lb | pound | oz ounce | ton tonne 吨"),
    "liquid": ("ml milliliter millilitre 毫升 | cl | l liter litre 升 | gal gallon | floz"),
    "time": (
        "ms | s sec second 秒 | min minute 分钟 | h hr hour 小时 | day 天 | week | "
        "month | yr year yearsold 年 岁 | am | pm | o'clock"
    ),
    "physics": (
        "hz | khz | mhz | ghz | fps | db | pa | kpa | mpa | bar | psi | ppm | kj | "
        "kcal | cal calorie | hp"
    ),
    "electricity": (
        "mv | v volt | kv | megav | mw | w watt | kw | megaw megawatt | kwh | ma | "
        "amp ampere | mah | ω ohm | mω | kω | megaω | μf uf | nf | pf"
    ),
    "other measures": ("kn | mg/dl | mmhg | bpm | kbps | mbps | gbps"),
    "computing": ("kb | mb | gb | tb | kbit | mbit | gbit | px pixel | dpi"),
    "things counted": (
        "people person 人 | men | women | children | 个 | 只 | 辆 | 张 | 件 | 本 | 条 | "
        "次 | 层 | 台 | 位 | 名 | 种"
    ),
}
VAGUE_UNITS = {"°": {"°c", "°f"}, "¥": {"yen", "yuan"}}
"""Each is whichever of these another answer names."""
_SPELLINGS = [unit.split() for kind in _UNITS.values() for unit in kind.split("|")]
_PLURALS = {f"{word}s": unit[0] for unit in _SPELLINGS for word in unit if len(word) > 1}
UNIT_NAMES = _PLURALS | {word: unit[0] for unit in _SPELLINGS for word in unit}

MEASURES = set(UNIT_NAMES.values()) - set(_UNITS["things counted"].split())
