import pytest
from openpyxl import Workbook

from healthmargin.inputs import ReadOptions, read_table


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it as a table."""

    def write_and_read(contents, name="table.csv", rates="crude", **options):
        path = tmp_path / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_table(path, ReadOptions(**options), rates=rates)

    return write_and_read


@pytest.fixture
def workbook(tmp_path):
    """The bytes of an xlsx file with the given sheets, each a list of rows."""

    def build(merged=(), **sheets):
        book = Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cells in merged:
                sheet.merge_cells(cells)
        book.save(tmp_path / "built.xlsx")
        return (tmp_path / "built.xlsx").read_bytes()

    return build
