"""Finding stored outputs, and numbers quoted from them, that no longer hold."""

import itertools
import math
import re
from decimal import Decimal

NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
# The text sets a number in bold where it quotes an output.
QUOTED = re.compile(r"\*\*[−-]?(\d[\d,]*(?:\.\d+)?)(%?)\*\*")


def _last_digit(number):
    return 10.0 ** Decimal(number).as_tuple().exponent


def _is_same_number(first, second):
    """Allow for the rounding of the last digit shown, and for another machine's arithmetic."""
    unit = max(_last_digit(first), _last_digit(second))
    return math.isclose(float(first), float(second), rel_tol=1e-4, abs_tol=1.01 * unit * (unit < 1))


def stale_output(fresh, stored):
    """Describe the first stored output that is not the fresh one, or return None.

    An output is a pair of its kinds and its text. Only the numbers of a text are compared, since
    libraries lay tables out differently.
    """
    for (kinds, text), (old_kinds, old_text) in itertools.zip_longest(
        fresh, stored, fillvalue=(None, "")
    ):
        new, old = NUMBER.findall(text), NUMBER.findall(old_text)
        if kinds != old_kinds or len(new) != len(old) or not all(map(_is_same_number, new, old)):
            return f"{old_text or old_kinds}\nis now\n{text or kinds}"
    return None


def stale_quotes(text, outputs):
    """Return the bold numbers of a text to which no number in the outputs rounds, sign apart."""
    shown = [abs(float(number)) for _, output in outputs for number in NUMBER.findall(output)]

    def is_shown(number, percent):
        scales = (1, 100) if percent else (1,)
        gaps = (abs(value * scale - float(number)) for value in shown for scale in scales)
        return any(gap <= 0.501 * _last_digit(number) for gap in gaps)

    return [
        number + percent
        for number, percent in QUOTED.findall(text)
        if not is_shown(number.replace(",", ""), percent)
    ]
