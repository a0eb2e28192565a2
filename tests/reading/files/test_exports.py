"""Files as warehouses, shops and spreadsheets export them are read rightly, or refused with the option that does it."""

import shlex

import pytest

LONG = ("--group-by", "order", "--item-col", "sku")
NO_HEADER = ("--no-header", "--group-by", "c1", "--item-col", "c2")
RIGHT = {"tea": 2, "mug": 1}


def singles(outcome):
    return {pattern["items"][0]: pattern["support"] for pattern in outcome.patterns if pattern["norm"] == 1}


@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("000000_0", "1\x01tea\n1\x01mug\n2\x01tea\n2\x01\\N\n", NO_HEADER),
        ("000000_0", "1\x01tea\n1\x01mug\n2\x01tea\n", (*NO_HEADER, "--delimiter", "\\001")),
        ("in.csv", "order,sku\n1,tea,\n1,mug,\n2,tea,\n", LONG),
        ("in.csv", "order,sku,\n1,tea\n1,mug\n2,tea\n", LONG),
        ("in.csv", '"order","sku"\n1,"tea"\n1,"mug"\n2,"tea"\n2,NA\n', LONG),
        ("in.csv", '"tea","mug",NULL\n"tea",NA,NA\n', ("--format", "baskets")),
        ("in.csv", "order,sku\n1,tea\n1,mug\n2,tea\n2,-\n2, n/a\n", (*LONG, "--null", "-", "--null", "n/a")),
        ("in.csv", "tea,mug,-\ntea\n", ("--null", "-")),
        ("in.csv", "order,note,sku\n1,'a, ''b''\nc',tea\n1,\",mug\n2,,'tea'\n", (*LONG, "--quote", "'")),
        ("in.csv", 'order,items,at\n1,"tea,mug",2024-05-01 10:15:30\n2,tea,2024-05-01 11:20:00\n', ()),
        ("in.csv", 'ID,ITEMS\n1,"[\n  ""tea"",\n  ""mug""\n]"\n2,"[\n  ""tea"",\n  undefined\n]"\n', ()),
        ("stream-1", '{"order":1,"sku":"tea"}{"order":1,"sku":"mug"} {"order":2,"sku":"tea"}', LONG),
        ("in.csv", "id,tea,mug,All\n1,1,1,2\n2,1,,1\nAll,2,1,3\n", ("--one-hot",)),
    ],
)
def test_an_export_is_read_as_it_comes(rps, write, name, text, options):
    assert singles(rps.ok("top", write(name, text), *options)) == RIGHT


def test_a_null_word_is_an_item_where_it_is_quoted_or_nothing_is(rps, write):
    assert singles(rps.ok("top", write("a.csv", '"NA","DE"\n"NA",NA\n'), "--format", "baskets")) == {"NA": 2, "DE": 1}
    assert singles(rps.ok("top", write("b.csv", 'NA,"a,b"\nNA,DE\n'), "--format", "baskets"))["NA"] == 2


@pytest.mark.parametrize(
    ("content", "options", "advice", "right"),
    [
        ('order\tsku\n1\t"Best\n2\ttea\n3\t12"\n', LONG, "--quote none", {'"Best': 1, "tea": 1, '12"': 1}),
        ('order,sku\n1,"Best\n2,12"\n', LONG, "--quote none", {'"Best': 1, '12"': 1}),
        ("1|mug\\|large\n2|mug\\|large\n", NO_HEADER, "--escape '\\'", {"mug|large": 2}),
        ("order,sku\n1,mug\\, large\n2,\\N\n", LONG, "--escape '\\'", {"mug, large": 1}),
        ("#Cats #Love\n#Cats\nhello\n", (), "--format baskets --delimiter ' '", {"#Cats": 2, "#Love": 1, "hello": 1}),
        ("tea mug\ntea\n".encode("utf-16-le"), (), "--encoding utf-16-le", RIGHT),
        ("order,sku\n1,tea\n1,mug\n2,tea\n".encode("utf-16-be"), LONG, "--encoding utf-16-be", RIGHT),
        ('"tea,mug"\n"tea,"\n', ("--format", "baskets"), "--item-separator ','", RIGHT),
        ("order,sku\nNone,tea\nNone,mug\n2,tea\n", LONG, "--categories order", RIGHT),
    ],
)
def test_the_advice_in_a_refusal_can_be_pasted(rps, write, content, options, advice, right):
    path = write("in.txt", content)
    assert advice in rps.refused("top", path, *options)
    assert singles(rps.ok("top", path, *options, *shlex.split(advice))) == right


@pytest.mark.parametrize("split", [False, True])
def test_a_dialect_is_read_alike_across_chunks_and_engines(rps, write, engine, split_every_file, split):
    if split:
        split_every_file()
    text = "order|sku\n" + "".join(f"{row}|'it\\'s|\"a\"'\n{row}|x\\|y\n" for row in range(30_000))
    outcome = rps.ok("top", write("in.csv", text), *LONG, "--quote", "'", "--escape", "\\", *engine)
    assert singles(outcome) == {'it\'s|"a"': 30_000, "x|y": 30_000}


def test_an_address_on_two_lines_is_one_cell(rps, write):
    path = write("in.csv", 'order,address,sku\n1,"Flat 2, High St\nBath, UK",tea\n')
    assert singles(rps.ok("top", path, *LONG)) == {"tea": 1}


@pytest.mark.parametrize("key", ["NULL", "None", "nan", "#N/A", "5.12346E+12", '"5,1E+15"'])
def test_a_key_that_would_join_unrelated_lines_makes_them_bad(rps, write, key):
    path = write("in.csv", f"order,sku\nNA,tea\nNA,mug\n{key},jam\n{key},pot\nNAN,tea\n")
    assert "line 4" in rps.refused("top", path, *LONG)
    outcome = rps.ok("top", path, *LONG, "--on-bad-row", "skip")
    assert (singles(outcome), outcome.summary["bad_rows"]) == (RIGHT, 2)


@pytest.mark.parametrize("choice", [("--where", "status = 'paid'"), ("--by", "status")])
def test_a_column_on_each_groups_first_line_cannot_choose_lines(rps, write, engine, choice):
    path = write("in.csv", "order,status,sku\n1,paid,tea\n1,,mug\n2,paid,tea\n3,void,jam\n3,,tea\n")
    assert "only on the first line of each group" in rps.refused("top", path, *LONG, *choice, *engine)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("in.data", "% shop\n@RELATION shop\n@attribute tea {t}\n@data\nt\n", "is ARFF"),
        ("in.xml", "<!-- orders -->\n<log/>\n", "is XML"),
        ("in.YML", "- sku: tea\n", "is YAML"),
        ("in.log", '<?xml version="1.0"?>\n<log>\n</log>\n', "is XML"),
        ("in.txt", "<orders>\n<order><sku>tea</sku></order>\n</orders>\n", "is XML"),
        ("in.csv", "<!DOCTYPE html>\n<html><body>Sign in</body></html>\n", "is HTML"),
        ("in.txt", "-- dump\nCREATE TABLE t (a int);\n", "is an SQL dump"),
        ("manifest", '{"entries": []}\n', "glob"),
        ("manifest-files.json", '{"itemCount": 1}\n', "glob"),
        ("README.md", "Exported today\n", "glob"),
    ],
)
def test_what_is_not_ours_to_read_is_refused_by_name_wherever_it_lies(rps, write, name, text, cause):
    write("in/0.dat", "tea mug\n")
    assert cause in rps.refused("top", write(f"in/{name}", text))
    assert cause in rps.refused("top", "in")
