"""The stored results that were wrong, and what puts each right. docs/upgrading.md lists them."""

_DC_LINE = 5.0  # MW from area 1 to area 2 in the sample case, which net positions left out


def _net_position(position):
    return [position + (_DC_LINE if position > 0 else -_DC_LINE)]


def _domain_row(*floats):
    *names, fmax, frm, fref, f0, _, _, first, second = floats
    f0 -= _DC_LINE * (first - second)
    left = fmax - frm - f0
    ram = max(left, 0.2 * fmax)
    return [*names, fmax, frm, fref, f0, ram - left, ram, first, second]


_CORRECTIONS = {
    ("d737a04", "positions.csv"): _net_position,
    ("d737a04", "domain.csv"): _domain_row,
    ("d737a04", "named-domain.csv"): _domain_row,
}


def corrected(release, name, content):
    """The `files.content` of a stored CSV file, with the floats that each line should have had."""
    if correct := _CORRECTIONS.get((release, name)):
        for line in content["lines"]:
            if floats := line[1::2]:
                line[1::2] = correct(*floats)
    return content
