"""Files that split into two columns which are not their ids, and others that only seem to."""

import io
import json

import fastavro
import networkx as nx
import pandas as pd
import pytest

from rrstream.consumer._errors import UserError
from rrstream.consumer._settings import MappingSettings
from tests.consumer.files.reading import edge
from tests.consumer.files.test_workbooks import workbook

RING = "".join(f"{n} {(n + 1) % 30}\n{n} {(n + 7) % 30}\n" for n in range(30))
R_NAMES = {"src": "From..user.", "dst": "To..user."}
TWO = [edge("a", "b"), edge("b", "c")]


@pytest.mark.parametrize(
    ("content", "cure"),
    [
        ("1 -> 2\n2 -> 3\n", "--columns src,_,dst"),
        ("a -> b\nb -> c\nc -> a\n", "--columns src,_,dst"),
        ("a\tpp\tb\nc\tpp\td\ne\tpp\tf\n", "--columns src,_,dst"),
        ("a likes b\n", "--columns src,_,dst"),
        ("a likes b\nb likes c\nc likes a\n", "--columns src,_,dst"),
        ("a,likes,b\nc,admires,d\n", "--columns src,_,dst"),
        ("a REPORTS_TO x 2\nb REPORTS_TO x 1\nc KNOWS y 1\n", "--columns src,_,dst"),
        ("1 follows 2\n3 follows 4\n", "--columns src,_,dst"),
        ("1 2 3\n2 1 3\n3 1 2\n", "--adjacency list"),
        ("0 1 3\n1 0 2\n2 1 3\n3 0 2\n", "--adjacency list"),
        ("a b c\nb c d\nc d a\n", "--adjacency list"),
        ("e 1 2\ne 2 3\n", "DIMACS"),
        ("a 1 2 7\na 2 3 4\n", "DIMACS"),
        ("c roads of 2006\nc\nn 1 s\na 1 2\na 2 3\n", "DIMACS"),
        ("t # 0\nv 0 1\nv 1 1\ne 0 1 2\n", "DIMACS"),
        ("p\tedge\t3\t2\ne\t1\t2\ne\t2\t3\n", "DIMACS"),
        ("1:2,3\n2:3\n3:1,2\n", "adjacency list"),
        ("5 6\n2 3\n1 3 4\n1 2 5\n2 5\n3 4\n", "METIS"),
        ("[1,2]\n[2,3]\n", "in brackets"),
        ("('a', 'b')\n('b', 'c')\n", "in brackets"),
        ("[(1, 2), (2, 3)]\n", "in brackets"),
        ("{1: [2, 3], 2: [3]}\n", "in brackets"),
        ("edges:\n  - src: a\n    dst: b\n  - src: b\n    dst: c\n", "YAML"),
        ("INSERT INTO e VALUES (1,2);\nINSERT INTO e VALUES (2,3);\n", "SQL"),
        ('k1\t{"src":1,"dst":2}\nk2\t{"src":2,"dst":3}\n', "a key or a time before it"),
        ('2024-01-08 12:00:00 {"src": 1, "dst": 2}\n', "a key or a time before it"),
        ("edge_id,node1,node2\ne1,a,b\ne2,b,c\ne3,c,a\n", "--field src=NAME"),
        ("rel_id,follower_id,followee_id\n1,5,6\n2,6,7\n3,7,5\n", "--field src=NAME"),
        ("post,replier,words,author\n11,b,40,a\n12,c,8,a\n13,c,15,b\n", "--field src=NAME"),
        ('{"op": "c", "before": null, "after": {"a": 1}}\n', "--envelope debezium"),
        ("{'src': 'a', 'dst': 'b'}\n{'src': 'b', 'dst': 'c'}\n", "json.dumps"),
        ("src=a dst=b\nsrc=b dst=c\n", "key=value"),
        ('CreateTime:1704715200000\tPartition:0\t{"src":1,"dst":2}\n', "console consumer"),
        (f"30 60 1\n{RING}", "--header"),
        (",A,B,C\na,0,2,3\nb,4,0,5\nc,6,7,0\n", "different labels"),
    ],
)
def test_a_lookalike_is_refused_with_its_cure(read, content, cure):
    with pytest.raises(UserError, match=cure):
        read(content)


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("a -> b\nb -> c\n", {"columns": "src,_,dst"}),
        ("| source | target |\n|---|---|\n| a | b |\n| b | c |\n", {}),
        (":START_ID,role,:END_ID,:TYPE\na,x,b,KNOWS\nb,y,c,KNOWS\n", {}),
        ("Unnamed: 0,u,v\n0,a,b\n1,b,c\n", {}),
        ('"V1","V2"\n"a","b"\n"b","c"\n', {}),
        ("0,1\na,b\nb,c\n", {}),
        ("No.,From,To\n1,a,b\n2,b,c\n", {}),
        ("To No.,No.\nb,a\nc,b\n", {"mapping": MappingSettings(field={"src": "No.", "dst": "1"})}),
        ('["a","b"]\n["b","c"]\n', {"mapping": MappingSettings(map="{src: .[0], dst: .[1]}")}),
        ('a\tb\t{"kind": "x"}\nb\tc\t{"kind": "y"}\n', {"columns": "src,dst"}),
        ("X,To..user.,From..user.\n1,b,a\n2,c,b\n", {"mapping": MappingSettings(field=R_NAMES)}),
        ("source target tags\na b x,y\nb c y,z\n", {}),
        ('a b "x, y"\nb c "y, z"\n', {}),
        ("Mail from Ann to Bo\nfrom,to\na,b\nb,c\n", {}),
        ("person,friend,author\na,b,c\nb,c,b\n", {}),
    ],
)
def test_the_right_columns_are_read(read, content, settings):
    found = read(content, **settings)
    assert (found.updates, found.bad) == (TWO, {})


@pytest.mark.parametrize(
    ("content", "settings", "first"),
    [
        ("a 1 2\na 2 3\n", {}, edge("a", 1, weight=2)),
        ("e 1 2\nc 2 3\n", {}, edge("e", 1, weight=2)),
        ("e 1 2\nb 2 1\n", {}, edge("e", 1, weight=2)),
        ("a 1 2 1700000000\na 2 1 1700000001\n", {}, edge("a", 1, weight=2, ts=1.7e9)),
        ("e 1 2\ne 2 3\n", {"columns": "src,dst,weight"}, edge("e", 1, weight=2)),
        ("a 1 2 7\na 2 3 4\n", {"columns": "_,src,dst,weight"}, edge(1, 2, weight=7)),
        ("ann likes 3\nbo knows 1\n", {}, edge("ann", "likes", weight=3)),
        ("ann boss friend\nbo boss foe\n", {}, edge("ann", "boss")),
        ("a b likes\nb c knows\n", {}, edge("a", "b")),
        ("he likes subj\nlikes tea obj\n", {}, edge("he", "likes")),
        ("1 2 3\n2 3 1\n3 1 2\n", {"columns": "src,dst,weight"}, edge(1, 2, weight=3)),
        ("1 2 3\n2 3 1\n3 1 2\n", {"adjacency": "list"}, edge(1, 2)),
    ],
)
def test_a_table_that_resembles_another_format_is_read(read, content, settings, first):
    found = read(content, **settings)
    assert (first in found.updates, found.bad) == (True, {})


@pytest.mark.parametrize(
    "ids",
    [("(a)", "(b)"), ("[deleted]", "[removed]"), ("insert", "create"), ("uid=a", "uid=b")],
)
def test_ids_may_look_like_brackets_and_statements(read, ids):
    assert read("{0} {1}\n{1} {0}\n".format(*ids)).updates == [ids, ids[::-1]]


@pytest.mark.parametrize(("yes", "no"), [("True", "False"), ("x", ""), ("1", "NA")])
def test_a_labelled_matrix_may_hold_marks(read, yes, no):
    found = read(f",a,b,c\na,{no},{yes},{no}\nb,{no},{no},{yes}\nc,{no},{no},{no}\n")
    assert (found.updates, found.bad) == ([(*each, {"weight": 1}) for each in TWO], {})


def test_ids_may_be_pairs_between_tabs(read):
    assert read("(0, 0)\t(0, 1)\n").updates == [("(0, 0)", "(0, 1)")]


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("u,v\nann,bo\n", ("ann", "bo")),
        ("u,v\nw,x\n", ("u", "v")),
        ("V1,V2\nV3,V4\n", ("V1", "V2")),
        ("0,1\n2,3\n", ("0", "1")),
        (",0,1\n0,5,6\n1,6,7\n2,7,5\n", ("5", "6")),
    ],
)
def test_default_names_are_a_header_unless_the_ids_are_like_them(read, content, first):
    found = read(content)
    assert (found.updates[0], found.bad) == (first, {})


def test_a_key_with_a_dot_gets_its_cure(read):
    notes = read('{"by.id": 1, "dst": 2}', mapping=MappingSettings(field={"src": "by.id"})).notes
    assert 'needs --map, as in ."by.id"' in notes


def test_old_gexf_abbreviates_the_types_of_edges(read):
    edges = '<edge source="a" target="b" type="dir"/><edge source="b" target="c" type="sim"/>'
    found = read(f"<gexf><graph><edges>{edges}</edges></graph></gexf>")
    assert found.updates == [*TWO, edge("c", "b")]


def test_a_matrix_of_two_numbered_vertices(read):
    assert read(",1,2\n1,0,3\n2,0,0\n").updates == [edge(1, 2, weight=3)]


def test_a_matrix_in_parquet_is_refused(read):
    file = io.BytesIO()
    nx.to_pandas_adjacency(nx.cycle_graph("abc")).to_parquet(file)
    with pytest.raises(UserError, match="adjacency matrix"):
        read(file.getvalue())


@pytest.mark.parametrize("counts", ["30 30 61", "29 60"])
def test_more_lines_of_counts(read, counts):
    assert read(f"{counts}\n{RING}").updates == read(RING).updates


@pytest.mark.parametrize(
    "content",
    [
        "5 7\n0 1\n1 2\n2 3\n3 0\n4 1\n4 2\n",
        "5 4\n0 1\n1 2\n2 3\n3 4\n0 4\n",
        "40 31\n" + "".join(f"{n} {n + 5}\n" for n in range(30)),
    ],
)
def test_a_first_edge_that_could_be_counts_draws_a_warning(read, content):
    assert "warning: the first line" in read(content).notes


@pytest.mark.parametrize(
    ("cell", "flag"),
    [
        ("bo|zed", "'|'"),
        ("bo,zed", "','"),
        ("cy,zed", "','"),
        ("Cy;Zed", "';'"),
        ("Bo Ray; Zed Poe", "';'"),
        ("ann bo", "space"),
        ("x@example.org\ny@example.org", "space"),
        ("auth0|5f7c", None),
        ("Poe, Bo", None),
        ("Bo Ray", None),
    ],
)
def test_a_list_of_two_draws_a_warning_and_a_name_does_not(read, cell, flag):
    notes = read(f'from,to\nann,"{cell}"\nbo,ann\nBo,Ray\n').notes
    assert f"--split {flag}" in notes if flag else "--split" not in notes


def test_named_columns_and_lists_in_parquet(read):
    file = io.BytesIO()
    pd.DataFrame({"cc": ["b; c", "c"], "by": pd.Categorical(["a", "b"])}).to_parquet(file)
    mapping = MappingSettings(field={"src": "by", "dst": "cc"})
    found = read(file.getvalue(), mapping=mapping, split=";")
    assert found.updates == [edge("a", "b"), edge("a", "c"), edge("b", "c")]


@pytest.mark.parametrize("indent", [None, 1])
def test_a_program_reads_a_document_that_is_too_large_for_a_topic(read, indent):
    page = {"data": [{"by": "a", "to": "b", "text": "x" * 1_100_000}, {"by": "b", "to": "c"}]}
    mapping = MappingSettings(map=".data[] | {src: .by, dst: .to}")
    assert read(json.dumps(page, indent=indent), mapping=mapping).updates == TWO
    dump = {"topic": "t", "partition": 0, "offset": 0, "payload": json.dumps(page)}
    assert "the limit is 1 MB" in read(json.dumps(dump), mapping=mapping).bad[1]


def test_quoted_names_between_blanks_may_hold_commas(read):
    found = read('"Poe, Bo" "Ray, Al"\n"Ray, Al" "Li, Cy"\n')
    assert found.updates == [("Poe, Bo", "Ray, Al"), ("Ray, Al", "Li, Cy")]


@pytest.mark.parametrize(
    ("content", "warned"),
    [
        ("1 5 6\n2 7\n3 8 9\n4 10\n", True),
        ("1 2 5\n2 3 4\n3 4 5\n4 5 6\n", True),
        ("1 2 1\n2 3 2\n3 1 3\n", False),
        ("1 2 5\n1 3 4\n3 4 5\n4 5 6\n", False),
        ("1 2 40\n2 3 15\n3 4 22\n4 5 17\n", False),
    ],
)
def test_an_edge_list_that_may_be_a_short_adjacency_list_draws_a_warning(read, content, warned):
    assert ("--adjacency list" in read(content).notes) == warned


def test_a_program_reads_ids_that_pandas_stored_as_floats(read):
    table = pd.DataFrame({"to": [7, None], "by": [8, 9]}).to_parquet()
    mapping = MappingSettings(map="select(.to) | {src: .to, dst: .by}")
    assert read(table, mapping=mapping).updates == [edge(7, 8)]


def test_large_ids_in_32_bit_floats_are_refused(read):
    table, avro = pd.DataFrame({"src": [2**24 + 1], "dst": [1]}, dtype="float32"), io.BytesIO()
    fields = [{"name": name, "type": ["null", "float"]} for name in table]
    fastavro.writer(
        avro, {"type": "record", "name": "Edge", "fields": fields}, table.to_dict("records")
    )
    for content in (table.to_parquet(), avro.getvalue()):
        with pytest.raises(UserError, match="lost digits"):
            read(content)
    assert read((table % 5 + 1).to_parquet()).updates == [edge(2, 2)]


def test_named_columns_and_lists_in_a_workbook(read):
    rows = [["Mail"], ["No.", "cc", "By"], [1, "b; c", "a"], [2, 7, "b"]]
    found = read(
        workbook(rows), mapping=MappingSettings(field={"src": "by", "dst": "cc"}), split=";"
    )
    assert found.updates == [edge("a", "b"), edge("a", "c"), edge("b", 7)]
