"""Finding a value among printed words."""

import pytest

from ttsp.media.documents.lines import Word
from ttsp.media.documents.printed import Printed


def found(value, text):
    """The words that spell the value, each time."""
    words = text.split()
    printed = Printed([Word(word, [at, 0, at + 1, 1]) for at, word in enumerate(words)])
    return [" ".join(words[one.box[0] : one.box[2]]) for one in printed.find(value)]


@pytest.mark.parametrize(
    ("value", "printed"),
    [
        *((1408.5, form) for form in ("1.408,50", "$1,408.50", "1 408,5", "1'408.50", "RM1408.50")),
        *((1408, "1,408"), (1408, "1.408"), (1408000, "14,08,000"), (457, "٤٥٧"), (15, "15.00%")),
        *((-9.32, "-9,32"), (-9.32, "(9.32)"), (-9.32, "9.32-"), (-5, "-$5")),
        *(("1,007.50", "1007.50"), ("RM 57.40", "57.40"), ("$8.20", "8.20"), ("007", "007")),
        *(
            ("2014-08-03", form)
            for form in (
                *("August 3, 2014", "Aug 3 , 2014", "3rd August 2014", "03/08/2014", "8/3/14"),
                *("3. August 2014", "3 août 2014", "3 de agosto de 2014", "2014 年 8 月 3 日"),
                "03-AUG-14",
            )
        ),
        *(("DE232446240", "DE 232 446 240"), (530848134, "530 848 134"), ("EUR", "€")),
        *(("Coolblue B.V.", "COOLBLUE BV"), ("发票", "发 票"), ("INV/08", "No:INV/08")),
        *((1408.5, form) for form in ("合计1408.50元", "R1408.50", "kr1408,50", "AED1408.50")),
        *((0.99, "$.99"), ("-5.00 Kč", "-5,00 Kč"), ("0123456789", "01.23.45.67.89")),
        *(("2014-08-03", form) for form in ("03. 08. 2014", "03 / 08 / 2014", "Aug-03-2014")),
        *((value, "August 3, 2014") for value in ("08/03/2014", "2014-08-03T00:00:00Z")),
        *(("04/03/2023", "4.3.23"), ("10-20-30", "102030")),
    ],
)
def test_a_value_is_found_however_it_is_printed(value, printed):
    assert printed.removesuffix(" 日") in found(value, f"Paid {printed} today")


@pytest.mark.parametrize(
    ("value", "printed"),
    [
        *((1408.5, form) for form in ("1.408,60", "14085", "140.85", "11408.5", "1408.55")),
        *(
            (408.5, "1,408.50"),
            (1408, "1408.50"),
            (50, "1408.50"),
            (9.32, "-9,32"),
            (-9.32, "9.32"),
        ),
        *((20, "03/20/2023"), (45, "10:45"), (17, "A17"), ("007", "7"), ("1,408", "1.408,50")),
        *(
            ("2014-08-03", "August 8, 2014"),
            ("2014-08-03", "03/08/2015"),
            ("2014-08-03", "13/08/14"),
        ),
        *(("04/03/2023", "03/04/2023"), ("INV-12", "INV-123"), ("15 kg", "1.5 kg"), ("US", "USD")),
        *(("4218301", "42183017"), (12345, "123,45"), (123456, "1.234,56"), (99, "$.99")),
        *(("1250 zł", "12,50 zł"), ("15 kg", "1,5 kg"), ("5.00 kr", "-5.00 kr")),
        *(("1/12/2024", "11/2/2024"), ("2014-08-03T09:30:00", "August 3, 2014")),
    ],
)
def test_another_digit_is_never_found(value, printed):
    assert found(value, f"Paid {printed} today") == []
