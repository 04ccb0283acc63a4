"""JPX's sectors, market segments and size classes, under the names that tables use."""

from typing import NamedTuple


class Sector(NamedTuple):
    name: str
    japanese: str


SECTORS = {
    "0050": Sector("Fishery, Agriculture & Forestry", "水産・農林業"),
    "1050": Sector("Mining", "鉱業"),
    "2050": Sector("Construction", "建設業"),
    "3050": Sector("Foods", "食料品"),
    "3100": Sector("Textiles and Apparels", "繊維製品"),
    "3150": Sector("Pulp and Paper", "パルプ・紙"),
    "3200": Sector("Chemicals", "化学"),
    "3250": Sector("Pharmaceutical", "医薬品"),
    "3300": Sector("Oil and Coal Products", "石油・石炭製品"),
    "3350": Sector("Rubber Products", "ゴム製品"),
    "3400": Sector("Glass and Ceramics Products", "ガラス・土石製品"),
    "3450": Sector("Iron and Steel", "鉄鋼"),
    "3500": Sector("Nonferrous Metals", "非鉄金属"),
    "3550": Sector("Metal Products", "金属製品"),
    "3600": Sector("Machinery", "機械"),
    "3650": Sector("Electric Appliances", "電気機器"),
    "3700": Sector("Transportation Equipment", "輸送用機器"),
    "3750": Sector("Precision Instruments", "精密機器"),
    "3800": Sector("Other Products", "その他製品"),
    "4050": Sector("Electric Power and Gas", "電気・ガス業"),
    "5050": Sector("Land Transportation", "陸運業"),
    "5100": Sector("Marine Transportation", "海運業"),
    "5150": Sector("Air Transportation", "空運業"),
    "5200": Sector("Warehousing and Harbor Transportation Service", "倉庫・運輸関連業"),
    "5250": Sector("Information & Communication", "情報・通信業"),
    "6050": Sector("Wholesale Trade", "卸売業"),
    "6100": Sector("Retail Trade", "小売業"),
    "7050": Sector("Banks", "銀行業"),
    "7100": Sector("Securities and Commodities Futures", "証券、商品先物取引業"),
    "7150": Sector("Insurance", "保険業"),
    "7200": Sector("Other Financing Business", "その他金融業"),
    "8050": Sector("Real Estate", "不動産業"),
    "9050": Sector("Services", "サービス業"),
}

# `other` is anything that is not a domestic common stock: funds, REITs, foreign and PRO issues.
MARKETS = ("prime", "standard", "growth", "first", "second", "mothers", "jasdaq", "other")

SIZES = {
    "core30": "TOPIX Core30",
    "large70": "TOPIX Large70",
    "mid400": "TOPIX Mid400",
    "small1": "TOPIX Small 1",
    "small2": "TOPIX Small 2",
}
