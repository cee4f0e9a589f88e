"""What the name of a column says about it."""

import re
from dataclasses import dataclass
from functools import cache


def _any_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


_TIME = re.compile(
    r"\w*time\w*|\w*stamp|date\w*|[mhb]{0,2}jd|epoch|years?|yyyy|yyyymmdd|decyear|days?|utc|zeit|temps|gpst"
)
_TIME_ALONE = _any_of("t ts s sec secs seconds ms msec millis micros us usec ns nanos elapsed tow itow sow gms jst")
_DURATION = _any_of("dt delta diff offset age duration interval eta zone latency delay remaining")
_CALENDAR = _any_of("year yr month mo day doy hour hr minute min second week wk gwk dow yy mm dd hh ss")
_SURE_ID = _any_of("mmsi icao")
_ID = _any_of(
    "id uid uuid imo callsign hex track trajectory traj trip flight vessel ship boat vehicle car aircraft agent ped "
    "pedestrian walker person animal individual identifier tag device object target run trial session series station "
    "site instance i provider name"
)
_COUNTER = _any_of("index idx count counter seq sequence frame row sample packet step tick cycle unnamed record")
_COUNTER_ALONE = _any_of("k n no nr num")
_FLAG = _any_of(
    "flag flags status state mode valid ok fix quality qual type class ns nsat nsats sats satellites sv dop hdop vdop "
    "pdop gdop squawk code checksum crc segment"
)
_INPUT = _any_of("input cmd command setpoint sp pwm duty throttle heater control demand desired des")
_SECOND_HAND = _any_of(
    "true truth gt ref reference home origin target goal dest destination start end est estimate estimated filtered "
    "smoothed pred predicted delta bias sv sat satellite"
)
_HOUSEKEEPING = _any_of("ambient amb room batt battery vbat vbatt supply vcc cpu rssi")
_SIGMA = _any_of("sig sigma std stdev stddev sdev sd dev err error unc uncert uncertainty accuracy rms rmse")
_VARIANCE = _any_of("var variance cov covariance")
_POSITION = _any_of("p pos position loc location coord coords coordinate t translation ecef utm enu ned baseline local")
_MOTION = _any_of("v vel velocity speed a acc accel acceleration rate gyro gyr w q quat orientation force")
_READING = _any_of(
    "x y z pos position measured measurement meas reading value output obs observed phase mag flux range distance "
    "alt altitude height depth level heading yaw"
)
_AXES = {
    **{word: "east" for word in ("e", "east", "easting")},
    **{word: "north" for word in ("n", "north", "northing")},
    **{word: "up" for word in ("u", "up", "d", "down", "vertical")},
    **{word: "longitude" for word in ("lon", "long", "lng", "longitude", "längengrad")},
    **{word: "latitude" for word in ("lat", "latitude", "breitengrad")},
    **{word: "height" for word in _any_of("alt altitude height hgt ele elev elevation hae hmsl h höhe")},
    **{word: word for word in "xyz"},
}
_UNITS = {
    "m": "m meter meters metre metres",
    "mm": "mm",
    "cm": "cm",
    "km": "km",
    "ft": "ft feet foot",
    "deg": "deg degree degrees °",
    "rad": "rad radians",
    "semicircles": "semicircles",
    "s": "s sec secs seconds",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us µs μs usec micros microsecond microseconds",
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "min": "min minutes",
    "h": "hours",
    "d": "days",
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
METRES = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": 0.3048}
_GLUED = [  # words that are commonly written without a space between them
    re.compile(pattern)
    for pattern in (
        r"(mag|flux|rv|pos|lat|lon|alt|[xyz])(err|error|sig|sigma|std)",
        r"(sd|std|sig|sigma|err)([xyzenu]|lat|lon|alt|mag)",
        r"(s)([xyzenu])",
        r"(gps|gnss|baro|geo|rel|pos)(lat|lon|lng|alt|latitude|longitude|altitude)",
        r"(p|t|pos|v|vel|a|acc|accel|g|gyr|gyro|m|mag|q|w)([xyz])",
        r"(p|pos|v|vel)([ned])",
        r"([xyz])(pos|vel|acc|gyro|mag)",
        r"(time|timestamp|t)(ms|us|ns|sec)",
        r"(lat|lon|long)(dd|deg)",
        r"(source|src|user)(mmsi)",
        r"(track|vehicle|object|ship|trip|agent|user|device)(id)",
    )
]


@dataclass(frozen=True)
class Name:
    words: tuple[str, ...]  # in lower case, without the unit
    unit: str

    def has(self, words: frozenset[str]) -> bool:
        return not words.isdisjoint(self.words)

    def _is_only(self, words: frozenset[str]) -> bool:
        return bool(self.words) and words.issuperset(self.words)

    @property
    def axis(self) -> str | None:
        """One of x, y, z, east, north, up, longitude, latitude and height."""
        return _AXES.get(self._axis_word or "")

    @property
    def _axis_word(self) -> str | None:
        return max((word for word in reversed(self.words) if word in _AXES), key=len, default=None)

    @property
    def is_terse(self) -> bool:
        """Whether one letter stands for its axis. Beside east and north, a d is a day and not down."""
        return len(self._axis_word or "") == 1

    @property
    def stem(self) -> tuple[str, ...]:
        """The words that it shares with the other axes of its vector."""
        places = [i for i, word in enumerate(self.words) if word == self._axis_word]
        return self.words[: places[-1]] + self.words[places[-1] + 1 :] if places else self.words

    @property
    def of_sigma(self) -> "Name":
        """The name without the words that make it a sigma or a variance."""
        return Name(tuple(word for word in self.words if word not in _SIGMA | _VARIANCE), self.unit)

    @property
    def is_time(self) -> bool:
        timely = any(map(_TIME.fullmatch, self.words)) or self._is_only(_TIME_ALONE) or "elapsed" in self.words
        return timely and not self.has(_DURATION | _SIGMA)

    @property
    def is_id(self) -> bool:
        return self.has(_SURE_ID | _ID)

    @property
    def is_sure_id(self) -> bool:
        return self.has(_SURE_ID)

    @property
    def is_counter(self) -> bool:
        return self.has(_COUNTER - {"count"}) or self._is_only(_COUNTER_ALONE)

    @property
    def is_flag(self) -> bool:
        return self.has(_FLAG) or self._is_only(_CALENDAR) or self.words == ("q",)

    @property
    def is_input(self) -> bool:
        return self.has(_INPUT) or bool(re.fullmatch(r"[uq]\d*", "".join(self.words)))

    @property
    def is_command(self) -> bool:
        """Whether a word, and not just a letter, makes it an input."""
        return self.has(_INPUT)

    @property
    def is_sigma(self) -> bool:
        return self.has(_SIGMA)

    @property
    def is_variance(self) -> bool:
        return self.has(_VARIANCE)

    @property
    def is_second_hand(self) -> bool:
        """Whether it is a truth, a plan, an estimate or the state of the logger, rather than the reading."""
        return self.has(_SECOND_HAND | _INPUT | _HOUSEKEEPING)

    @property
    def is_motion(self) -> bool:
        return not _MOTION.isdisjoint(self.stem) or "/" in self.unit or "^-" in self.unit

    @property
    def is_position(self) -> bool:
        return not self.is_motion and (not self.stem or self.has(_POSITION) or self.unit in METRES)

    @property
    def is_reading(self) -> bool:
        return self.has(_READING)


def _lower(match: re.Match[str]) -> str:
    return match[0].lower()


def _unglued(word: str) -> tuple[str, ...]:
    return next((match.groups() for pattern in _GLUED if (match := pattern.fullmatch(word))), (word,))


def unit_of(text: str) -> str:
    return _UNIT_OF.get(text.lower() if len(text) > 2 else text, text)  # mM is not mm


@cache
def parsed(name: str) -> Name:
    bracket = re.search(r"[\[(]([^\])]*)[\])]\s*$", name)
    unit = bracket[1].strip() if bracket and not re.fullmatch(r"[\d, ]*", bracket[1]) else ""
    bare = name[: bracket.start()] if bracket and unit else name
    unit = "" if ":" in unit else unit  # a remark, such as a serial number
    bare = re.sub(r"(?i)\b(?:N/S|E/W)\b", "", bare)
    bare = re.sub(r"(?i)(?:standard|std)[\W_]*deviation", " std ", bare)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", re.sub("hMSL|iTOW", _lower, bare))
    words = [part for word in re.findall(r"[^\W\d_]+|\d+", spaced.lower()) for part in _unglued(word)]
    if not unit and len(words) > 1 and words[-1] in _UNIT_OF and words[-2] not in ("per", "m", "mm", "rad", "deg"):
        unit = words.pop()
    return Name(tuple(words), unit_of(unit))
