"""What the field's tools write. All such knowledge is here, as data.

Titles are matched folded: in lower case, with letters and digits only.
"""

from typing import NamedTuple

SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "ns": 1e-9, "min": 60.0}
TIME_UNIT_TITLES = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis(econds?)?",
    "us": "us|\u03bcs|usecs?|micros(econds?)?",
    "ns": "ns|nsecs?|nanos(econds?)?",
    "min": "min|minutes",
}
TIME_TITLE = (
    r"(?:unix|epoch|sim|simulation|elapsed|utc|local)?(?:time|timestamp|datetime)"
    r"|epoch|elapsed|td?|ts"
)
RATIO_TITLE = r".*(linear|lin|ratio)"
SEQUENCE = r"seq(uence)?(num|number|no)"
_SIDE = r"(dl|downlink|lte|nr|[45]g|wideband|wb|avg|average|mean|serving|pcell|ue)"
_ID = r"(id|index|idx|no|name)?"
_IN_UNIT = rf"(in)?({'|'.join(TIME_UNIT_TITLES.values())}|utc)?"

# For each role, patterns in falling preference. Two titles that match the same one are ambiguous.
TITLES = {
    "time": (
        "timestamp",
        rf"(timestamp|time|datetime){_IN_UNIT}|seconds",
        rf"({TIME_TITLE}){_IN_UNIT}",
        SEQUENCE,
    ),
    "date": ("date",),
    "cqi": ("cqi", "(wideband)?cqi(index)?", rf"({_SIDE}|csi)*cqi({_SIDE}|index)*"),
    "snr": (
        "snr",
        "(si?nr|cinr)(db)?",
        rf"({_SIDE}|ss|csi|rs)*(si?nr|snir|cinr){_SIDE}*(in)?(db|linear|lin|ratio)?",
    ),
    "phone": ("imsi", "imei|supi", rf"(ue|user|phone|device|terminal){_ID}"),
    "node": (rf"node{_ID}",),  # a phone in a simulator, but a base station in a drive test
    "rnti": (r"c?rnti",),
    "cell": (r"cellid", r"cell|pci|enb(id)?|gnb(id)?"),
    "run": (r"(run|trial|drive|experiment|rng_?run)(num|number|no|id)?",),
    "direction": (r"dlul|uldl|direction|dir|link",),
    "carrier": (r"cc|ccid|componentcarrierid|bwpid",),
    "attached": (r"isattached",),
    "network": (r"network(mode|tech|type)|rat",),  # every such column counts
}
# Words that make a title another link's, another cell's, or no measurement at all.
_OTHER_LINK = r"ul|up|uplink|ulsch|pusch|pucch|prach|srs|sl|sidelink|backhaul|wifi|wlan|gps|gnss"
_OTHER_CELL = r"(neigh|nbr|ncell|adj|interf).*|target|source|src|dst|candidate|secondary|scell"
_DERIVED = (
    r"min|max|std|stdev|stddev|var|sum|total|num|n|nof|count|active|per|delta|diff|offset"
    r"|thr.*|req.*|pred.*|prev.*|last|next|old|norm.*|err.*"
)
_DURATION = (
    r"rtt|trip|delay|latency|response|processing|proc|inter|download|upload|transfer|wait.*"
    r"|queue.*|service|buffer.*|stall.*|air|cpu|on|off|up|start|end|stop|setup|mean|avg|average"
)
_NO_QUALITY = f"{_OTHER_LINK}|{_OTHER_CELL}|{_DERIVED}"
_NO_ID = f"{_OTHER_CELL}|{_DERIVED}"
# A role that has no plain title may have one with a prefix. For each, how such a title ends, and
# the words that rule it out.
PREFIXED_TITLES = {
    "time": (rf"(timestamp|time|datetime){_IN_UNIT}|ts|epoch", f"{_DURATION}|{_DERIVED}"),
    "cqi": (TITLES["cqi"][-1], _NO_QUALITY),
    "snr": (TITLES["snr"][-1], _NO_QUALITY),
    "phone": (
        r"imsi|imei|supi|(ue|user|phone|device)s?(list)?(id|ident|identifier|idx|index)"
        r"|(ues|container|list|metrics|data|stats|mac|phy|rrc)ue",
        _NO_ID,
    ),
    "node": (r"nodeid", _NO_ID),
    "rnti": (r"c?rnti", _NO_ID),
    "cell": (r"cellid|pci", _NO_ID),
    "attached": (r"(is)?(attached|registered)", _NO_ID),  # Android lists neighbours as unregistered
    "direction": (r"dlul|uldl|direction|dir", r"test|traffic|wind|travel|moving|movement"),
}
BEFORE_LTE = ("2g", "3g", "gsm", "gprs", "edge", "umts", "wcdma", "hspa", "hsdpa", "hsupa")
UPLINK = ("u", "ul", "uplink", "up")
UPLINK_FILE = r"ul[_-]?(ctrl|data|rsrp)?[_-]?(sinr|snr|cqi)"  # how such a file's name starts
# A direction may be that of a speed test, while the phone goes on measuring the downlink.
DOWNLINK_TITLE = r".*(dl(?!ul)|downlink|sssi?nr|rssnr|csi).*"  # the downlink's in every row
PHONE_LOG_TITLE = r".*(rsrp|rsrq|throughput|tput|speed|latitude).*|lat"  # what a phone's app logs
NO_RNTI = r"(0x)?0+"

# Marks for "unavailable": Android's largest integer, also in tenths, and what other loggers use.
NO_RATIO = (2147483647, 0)
NO_DB = (2147483647, 214748364.7, -2147483648, 255, -125)
NO_CQI = (2147483647, -2147483648, 255, -125, -1)


class Tool(NamedTuple):
    """A program that writes logs, and how its logs differ from the usual."""

    name: str
    signature: tuple[str, ...]  # the titles that together identify it
    titles: dict[str, tuple[str, ...]] = {}  # noqa: RUF012  (preferred to the general ones)
    time_unit: str | None = None  # None: dates, or Unix time in the unit that gives a likely date
    snr_unit: str = "dB"
    prefers_snr: bool = False  # where it writes a CQI too
    least_cqi: float = 0.0  # below this, no report came in
    uplink: bool = False
    logs_one_phone: bool = False
    cqi_table: int = 1


_NS3 = ("time", "cellid", "rnti")
TOOLS = (
    Tool(
        "ns-3 LTE, DlRsrpSinrStats",
        (*_NS3, "imsi", "rsrp", "sinr"),
        time_unit="s",
        snr_unit="ratio",
    ),
    Tool("ns-3 LTE, UlSinrStats", (*_NS3, "imsi", "sinrlinear"), time_unit="s", uplink=True),
    Tool("ns-3 mmWave, RxPacketTrace", (*_NS3, "dlul", "sinrdb"), time_unit="s", prefers_snr=True),
    Tool("ns-3 NR", (*_NS3, "sinrdb"), time_unit="s", prefers_snr=True),
    Tool("srsRAN UE metrics", ("time", "rsrp", "dlsnr", "dlmcs"), time_unit="ms"),
    Tool("srsRAN UE metrics", ("time", "dlsnr", "isattached"), time_unit="ms"),
    Tool("srsRAN base station metrics (Colosseum)", ("dlcqi", "ulsinr"), least_cqi=0.5),
    Tool("Android", ("nrsssinr",), {"snr": ("nrsssinr",)}),
    Tool("Android", ("sssinr",), {"snr": ("sssinr",)}),
    Tool("G-NetTrack", ("timestamp", "networktech"), logs_one_phone=True),
    Tool("G-NetTrack", ("timestamp", "networkmode"), logs_one_phone=True),
    Tool("", ()),
)

# OMNeT++'s output vectors, as Simu5G and SimuLTE record them.
OMNET = Tool("OMNeT++ vectors", ())
SIMU5G_NR = Tool("OMNeT++ vectors of NR, CQI table 2", (), cqi_table=2)  # as its NRMcsTable has
VECTOR_STATISTICS = (  # in falling preference
    ("cqi", "averageCqiDl"),
    ("snr", "measuredSinrDl"),
    ("snr", "rcvdSinrDl"),
    ("snr", "measuredSinr"),  # this and the next are the downlink's only in a phone's module
    ("snr", "rcvdSinr"),
)
VECTOR_NODE = r"(?i).*?(?=\.\w*nic\b)|[^.]*\.[^.]*"  # a module's path up to its network card
VECTOR_STATION = r"(?i)(.*\.)?\w{0,20}([eg]nodeb|[eg]nb|basestation)[^.]*"
VECTOR_NR = r"(?i)\.nr(phy|channel)"
