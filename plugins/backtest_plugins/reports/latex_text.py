"""Any text as LaTeX that compiles without a package."""

import re
import unicodedata
from itertools import groupby

# pdfLaTeX raises an error for a letter that it lacks, and LuaLaTeX and XeLaTeX leave a gap.
MACROS = r"""\makeatletter
\protected\def\league@choose#1#2{\leavevmode\global\let\league@choice\@firstoftwo
  \ifdefined\Umathcode
    \@tfor\league@letter:=#1\do{\iffontchar\font\expandafter`\league@letter\space\else\league@lacking\fi}%
  \else
    {\def\GenericError##1##2##3##4{\league@lacking}\setbox0\hbox{#1}}%
  \fi
  \league@choice{#1}{\@latex@warning{The font lacks \detokenize{#1}, so league.tex shows a stand-in}#2}}
\def\league@lacking{\global\let\league@choice\@secondoftwo}
\@ifundefined{leaguetext}{\let\leaguetext\league@choose}{}
\makeatother
"""
"""`\\leaguetext{letters}{stand-in}` sets the letters if the document's font has them."""

_ESCAPES = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After the end of a row, the first three would be read as its options. The next would start a ligature.
    | {character: f"{{{character}}}" for character in "[]*!?"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",  # some languages make it a command
    }
)
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega varsigma infty leq geq approx"
)
_SYMBOLS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩς∞≤≥≈", _GREEK.split(), strict=True))
_LATIN_TWINS = str.maketrans("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo")  # noqa: RUF001 (TeX has no others)
_ROMAN = "a b v g g d e e ye zh z i i yi y k l m n o p r s t u f kh ts ch sh shch ' y ' e yu ya"
_CYRILLIC = dict(zip("абвгґдеёєжзиіїйклмнопрстуфхцчшщъыьэюя", _ROMAN.split(), strict=True))
_LONGEST_PIECE = 10
"""A longer word may be broken, so that it fits its column."""
_BREAK = r"\penalty100{}"


def _stand_in(letter: str) -> str:
    """In ASCII: a Greek letter as a symbol, a Latin or Cyrillic one as plain letters, else its code point."""
    if letter.lower() in _CYRILLIC:
        roman = _CYRILLIC[letter.lower()]
        return roman if letter.islower() else roman.capitalize()
    plain = unicodedata.normalize("NFKD", letter)
    plain = "".join(part for part in plain if not unicodedata.combining(part)).translate(_LATIN_TWINS)
    if plain in _SYMBOLS:
        return rf"\ensuremath{{\{_SYMBOLS[plain]}}}"
    if plain.strip() and plain.isascii():
        return _ascii(plain)
    return rf"{{[}}U+{ord(letter):04X}{{]}}{_BREAK}"


def _ascii(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_ESCAPES.get(character, character) for character in text))


def _script(character: str) -> str:
    return "" if character.isascii() else unicodedata.name(character, "unnamed").split()[0]


def _piece(text: str, in_ascii: bool) -> str:
    parts = []
    for script, group in groupby(text, _script):
        letters = "".join(group)
        if not script:
            parts.append(_ascii(letters))
            continue
        stand_in = "".join(map(_stand_in, letters))
        parts.append(stand_in if in_ascii else rf"\leaguetext{{{letters}}}{{{stand_in}}}")
    return "".join(parts)


def _pieces(word: str) -> list[str]:
    """A long word in the parts between which a line may end: where it has a joint, if possible."""
    if len(word) <= _LONGEST_PIECE:
        return [word]
    parts = re.split(r"(?<=[_=,/.:])", word)
    pieces: list[str] = []
    for part in filter(None, parts):
        pieces += [part] if len(part) <= _LONGEST_PIECE else re.findall(".{1,4}", part)
    return pieces


def escaped(text: str, in_ascii: bool = False) -> str:
    """With `in_ascii`, it has only stand-ins, and needs none of `MACROS`."""
    words = []
    for word in unicodedata.normalize("NFC", text).split():
        printable = "".join(filter(str.isprintable, word))
        words.append(_BREAK.join(_piece(piece, in_ascii) for piece in _pieces(printable)))
    return " ".join(words)


def printed_length(text: str) -> int:
    """In characters, if the font has no more than ASCII."""
    coded = [letter for letter in text if not letter.isascii() and "U+" in _stand_in(letter)]
    return len(text) + len("U+0000]") * len(coded)
