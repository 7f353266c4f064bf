"""One small table, and ways to write and read it."""

import gzip
import io
import json

import openpyxl
import pandas as pd
import polars as pl
import xlwt

from mixcore.data import read_table
from mixcore.spec.tables import ReadOptions

ROWS = [[1234.5, 7.0], [-0.25, 80.0], [3.0, 9.0]]
CLEAN = "size,wait\n1234.5,7\n-0.25,80\n3,9\n"
FRAME = pd.DataFrame(ROWS, columns=["size", "wait"])


def steady_id(value):
    """Packed files hold the time, and every test process must collect the same names."""
    return "bytes" if isinstance(value, bytes) else repr(value)[:30]


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(content, ReadOptions(**options))


def numbers(content, **options):
    return read(content, **options).observations().values.tolist()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def old_workbook(rows):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("about").write(0, 0, "Read me")
    sheet = book.add_sheet("data")
    for down, row in enumerate(rows):
        for across, cell in enumerate(row):
            sheet.write(down, across, cell)
    book.save(buffer)
    return buffer.getvalue()


def open_workbook(frame):
    buffer = io.BytesIO()
    frame.to_excel(buffer, engine="odf", index=False)
    return buffer.getvalue()


def parquet(columns):
    buffer = io.BytesIO()
    pl.DataFrame(columns).write_parquet(buffer)
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN,
    "no last line end": CLEAN.strip(),
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned": "  size  wait\n1234.5     7\n -0.25    80  \n     3\t9\n",
    "aligned with decimal commas": "size wait\n1234,5 7\n-0,25 80\n3 9\n",
    "decimal commas": "size;wait\n1234,5;7\n-0,25;80\n3;9\n",
    "quoted decimal commas": 'size,wait\n"1234,5",7\n"-0,25",80\n3,9\n',
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands with commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands with points": "size;wait\n1.234,5;7\n-0,25;80\n3;9\n",
    "thousands with spaces": "size;wait\n1\u202f234,5;7\n\u22120,25;80\n3;9\n",
    "thousands with apostrophes": CLEAN.replace("1234", "1\u2019234"),
    "currency": 'size,wait\n"$1,234.50",7\n-$0.25,80\n$3.00,9\n',
    "brackets for negatives": CLEAN.replace("-0.25", "(0.25)"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "exponents": "size,wait\n1.2345E+03,+7\n-.25,8e1\n3.,9\n",
    "quotes and spaces": '"size" , "wait"\n "1,234.5" , "7"\n-0.25 ,"80" \n3,\u00a09\n',
    "title": "Survey of 2020, part 2\n\n" + CLEAN,
    "padded title": "Survey,\n,\n" + CLEAN,
    "preamble": "Site,North\nYear,2020\n\n" + CLEAN,
    "units": CLEAN.replace("wait\n", "wait\n(mm),(s)\n"),
    "comments": "# made in 2020\n" + CLEAN.replace("80\n", "80\n# checked, twice, here\n"),
    "numpy": "# size wait\n1.2345e+03 7.0e+00\n-2.5e-01 8.0e+01\n3.0e+00 9.0e+00\n",
    "footer": CLEAN + "\nSource: a survey\nAll rights reserved\n",
    "total": "site,size,wait\na,1234.5,7\nb,-0.25,80\nc,3,9\nTotal,1237.25,96\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": "size,wait\n1234.5,7,\n-0.25,80,\n3,9,\n",
    "pandas index": FRAME.to_csv(),
    "pandas index twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "R write.csv": '"","size","wait"\n"1",1234.5,7\n"2",-0.25,80\n"5",3,9\n',
    "R write.table": '"size" "wait"\n"1" 1234.5 7\n"2" -0.25 80\n"3" 3 9\n',
    "text beside": 'who,size,day,wait\n"A, b",1234.5,2020-01-02,7\nC d,-0.25,1/2/20,80\n,3,,9\n',
    "a cell of two lines": 'size,wait,note\n1234.5,7,"one\ntwo"\n-0.25,80,a\n3,9,b\n',
    "many lines": 'note,size,wait\n"a\n1;2\n\n# b\n",1234.5,7\n"c\nd\ne",-0.25,80\n"\n\n",3,9\n',
    "a last cell like a footer": 'size,wait,note\n1234.5,7,a\n-0.25,80,b\n3,9,"c\n\nd"\n',
    "semicolons in text": "note,size,wait\na;1,1234.5,7\n2;b,-0.25,80\n3;4;c,3,9\n",
    "text that starts like a comment": "at,size,wait\na,1234.5,7\n# 5 Quay,-0.25,80\nc,3,9\n",
    "wrapped header": 'Survey,,\n,,\n"field\nnote",size,"wait\n"\na,1234.5,7\nb,-0.25,80\nc,3,9\n',
    "bare units": CLEAN.replace("wait\n", "wait\n\u00b5mol/L,min\n"),
    "unknown units": "at,size,wait\n,NTU,ticks\na,1234.5,7\nb,-0.25,80\nc,3,9\n",
    "units in every cell": "size,wait\n1234.5 m,7s\n-0.25 m,80s\n\n3 m,9s\n",
    "German units": "size;wait\n1.234,5 \u00b0C;7 Tage\n-0,25 \u00b0C;80 Tage\n3 \u00b0C;9 Tage\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "code fence in prose": f"Here are 3 rows:\n\n```\n{CLEAN}```\nThat is 1 table, 2 columns.\n",
    "code fence in a cell": 'size,wait,note\n1234.5,7,"a\n```\nb\n```\n"\n-0.25,80,c\n3,9,d\n',
    "json in a code fence": f"```json\n{FRAME.to_json(orient='records')}\n```",
    "stray NULs": "size,wait,note\n1234.5\0,7,a\0\n-0.25,80,\0b\n3,9,c\n",
    "xls": old_workbook([["Survey"], [], ["size", "wait"], *ROWS]),
    "ods": open_workbook(FRAME),
    "stray quotes": 'size,note,wait\n1234.5,5" pipe,7\n-0.25,6" pipe,80\n3,b,9\n',
    **{
        f"json {orient}": FRAME.to_json(orient=orient)
        for orient in ("records", "columns", "split", "index")
    },
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json columns": json.dumps(FRAME.to_dict("list")),
    "json rows": json.dumps([["size", "wait"], *ROWS]),
    "json wrapped": json.dumps({"title": "a", "rows": FRAME.to_dict("records")}),
    "parquet": parquet({"who": list("abc"), **FRAME.to_dict("list")}),
    "xlsx": workbook(data=[["size", "wait"], *ROWS]),
    "xlsx as typed": workbook(
        about=[["Read me"]],
        data=[["Survey"], [], [None, "size", "wait"], [None, "1,234.5", 7], []]
        + [[None, *row] for row in ROWS[1:]],
    ),
}
