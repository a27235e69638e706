"""A position in MATLAB text, and the means to move it."""

import re
from collections.abc import Iterator
from typing import NoReturn

from ....errors import InputError

NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
# A point before an operator or another point belongs to that, as in `2./x` and `2...`.
NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/^.])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?!\w)")
STRING = re.compile(r"""'[^'\n]*+(?:''[^'\n]*+)*+'|"[^"\n]*+(?:""[^"\n]*+)*+\"""")
COMMENT = re.compile(r"[%#][^\n]*")

_BLANKS = re.compile(r"(?:[^\S\n]+|[%#][^\n]*|\.\.\.[^\n]*\n?)*+")
_TOKEN = re.compile(
    rf"\.?{NAME.pattern}|{NUMBER.pattern}|(?<=[\w.)\]}}'])'|{STRING.pattern}|&&|\|\||.|\n", re.ASCII
)
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)


def unquoted(string: str) -> str:
    """The text of a string literal."""
    return string[1:-1].replace(2 * string[0], string[0])


class Scanner:
    """Each method that looks for something first skips blanks, comments and continuations."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.text = text
        self.position = 0
        if "{" in text:
            self._blank_block_comments()

    def _blank_block_comments(self) -> None:
        text, kept, depth, start = self.text, [], 0, 0
        for brace in _brace_positions(text):
            mark = _BLOCK_COMMENT_MARK.match(text, text.rfind("\n", 0, brace) + 1)
            if mark and mark[1] == "{":
                depth += 1
                if depth == 1:
                    kept.append(text[start : mark.start()])
                    start = mark.start()
            elif mark and depth:
                depth -= 1
                if depth == 0:
                    kept.append("\n" * text.count("\n", start, mark.end()))
                    start = mark.end()
        if depth:
            self.fail("this block comment is never closed; is the file cut off?", start)
        if kept:
            self.text = "".join([*kept, text[start:]])

    def fail(self, message: str, position: int | None = None) -> NoReturn:
        """Raise an error that names and quotes the line."""
        position = min(self.position if position is None else position, len(self.text))
        start = self.text.rfind("\n", 0, position) + 1
        quoted = " ".join(self.text[start : start + 200].partition("\n")[0].split())
        shown = f" (in `{quoted[:70]}{'...' * (len(quoted) > 70)}`)" if quoted else ""
        line = self.text.count("\n", 0, position) + 1
        raise InputError(f"{self.source}, line {line}: {message}{shown}")

    def peek(self, count: int = 1) -> str:
        """The next characters, or '' at the end."""
        blanks = _BLANKS.match(self.text, self.position)
        assert blanks
        self.position = blanks.end()
        return self.text[self.position : self.position + count]

    def after_blank(self) -> bool:
        """Whether a blank stands before the next character."""
        self.peek()
        return self.text[self.position - 1].isspace()

    def accept(self, *symbols: str) -> str:
        """Pass and return the first of `symbols` that comes next, or return ''."""
        self.peek()
        for symbol in symbols:
            if self.text.startswith(symbol, self.position):
                self.position += len(symbol)
                return symbol
        return ""

    def expect(self, symbol: str) -> None:
        """Pass `symbol`, which must come next."""
        if not self.accept(symbol):
            self.fail(f"expected `{symbol}`" + ("" if self.peek() else "; is the file cut off?"))

    def take(self, pattern: re.Pattern[str]) -> str:
        """Pass and return a match of `pattern`, or return ''."""
        self.peek()
        match = pattern.match(self.text, self.position)
        if match is None:
            return ""
        self.position = match.end()
        return match[0]

    def tokens(self) -> Iterator[tuple[str, int]]:
        """Pass code without reading it. Yields each token, and the brackets open before it."""
        depth = 0
        while token := self.take(_TOKEN):
            yield token, depth
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))

    def skip_to(self, *ends: str) -> None:
        """Stop before the first of `ends` outside brackets, or before a bracket that closes."""
        for token, depth in self.tokens():
            if depth == 0 and (token in ends or token in (")", "]", "}")):
                self.position -= len(token)
                return


def _brace_positions(text: str) -> list[int]:
    """Where a brace ends a comment mark. One character is found far faster than two."""
    positions = []
    for brace in "{}":
        position = text.find(brace)
        while position >= 0:
            if text[position - 1] in "%#":
                positions.append(position)
            position = text.find(brace, position + 1)
    return sorted(positions)
