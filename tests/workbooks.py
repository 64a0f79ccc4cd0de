"""An xls workbook, which no library in the test environment writes."""

import struct


def xls(formula, from_1904=False):
    """Serial dates and three prices, of which the second is this formula with a stored zero. See [MS-XLS]."""

    def record(kind, content=b""):
        return struct.pack("<HH", kind, len(content)) + content

    def start(kind):
        return record(0x809, struct.pack("<HHHHII", 0x600, kind, 0, 0, 0, 0))

    first = 45376 - (1462 if from_1904 else 0)
    numbers = [(0, 0, first), (0, 1, 10), (1, 0, first + 1), (2, 0, first + 2), (2, 1, 12)]
    cells = [record(0x203, struct.pack("<HHHd", row, column, 0, value)) for row, column, value in numbers]
    cells.insert(3, record(0x06, struct.pack("<HHHdHIH", 1, 1, 0, 0, 0, 0, len(formula)) + formula))
    head = start(5) + record(0x22, struct.pack("<H", from_1904))
    head += record(0x85, struct.pack("<IHBB", len(head) + 17, 0, 1, 0) + b"S") + record(0x0A)
    stream = (head + start(0x10) + b"".join(cells) + record(0x0A)).ljust(4096, b"\0")

    # A compound file, as in [MS-CFB]: a header, a table of sectors, a directory and the one stream.
    def entry(name, kind, child, sector, size):
        title = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBBiii36xiQ", title, len(title), kind, 1, -1, -1, child, sector, size)

    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H6x9i", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0
    )
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2).ljust(512, b"\xff")
    directory = (entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)).ljust(512, b"\0")
    return (header + bytes(4)).ljust(512, b"\xff") + sectors + directory + stream
