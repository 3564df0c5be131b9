"""The table of file formats. The first one that matches a file reads it."""

from ..interface import Format
from . import (
    adjacency_list,
    adjacency_matrix,
    avro,
    delimited,
    dimacs,
    dot,
    exported,
    gdf,
    gexf,
    gml,
    graphml,
    json_array,
    json_indented,
    json_lines,
    konect,
    lgl,
    matrix_market,
    networkx,
    pajek,
    parquet,
    sse,
    tgf,
    xlsx,
)
from .refused import RefusedBinary, RefusedText, RefusedUnlessChosen

FORMATS: list[Format] = [
    # These come first, because a text format's `matches` decodes the file.
    exported,
    parquet,
    avro,
    xlsx,
    graphml,
    gexf,
    RefusedBinary(
        rb"\xd0\xcf\x11\xe0",
        "an old .xls workbook, or one with a password; save it as plain .xlsx or CSV",
    ),
    RefusedBinary(rb"PARE[^\t\r -~]", "an encrypted Parquet file; export it without encryption"),
    RefusedBinary(rb"ARROW1\0|FEA1\0|\xff{4}", "an Arrow or Feather file; export it as Parquet"),
    RefusedBinary(rb"ORC[\0-\x08\x11]", "an ORC file; export it as Parquet"),
    RefusedBinary(rb"\x93NUMPY|\x80[\x04\x05]\x95", "a NumPy array or a pickle; export it as CSV"),
    RefusedBinary(rb"SQLite format 3\0", "a database; export the edges as CSV"),
    RefusedBinary(
        rb"(?s).{257}ustar(?:  )?\0",
        "a tar archive; unpack it and give the file that holds the edges",
    ),
    sse,
    dot,
    gml,
    json_array,
    json_indented,
    json_lines,
    pajek,
    gdf,
    RefusedText(r"<\?xml|<graph|<gexf|<!doctype|<html", "XML or HTML, but not GraphML or GEXF"),
    RefusedText(r"version https://git-lfs", "a Git LFS pointer in place of the data"),
    RefusedText(r"dl(?:[\s,]+(?:n[rcm]? *[= ] *\d|format\b)| *\n)", "in UCINET's DL format"),
    RefusedText(r"\*(?:node|tie) (?:data|properties)", "in NetDraw's VNA format"),
    RefusedText(r"\(tlp\b", "in Tulip's format"),
    RefusedText(r"leda\.graph", "in LEDA's format"),
    RefusedText(r">>(?:di)?(?:graph|sparse)6<<", "in the graph6 format"),
    RefusedText(r"(?:c\b.*\n)*p +[a-z]+ +\d+ +\d+ *\n", "in a DIMACS format"),
    RefusedText(r"(?:graph|flowchart) +(?:td|tb|bt|lr|rl);? *\n.*--", "a Mermaid diagram"),
    RefusedText(r"(?:\S+ 0\n)*\S+ \d+\n\S+ \{.*\}", "NetworkX's adjacency list of many lines"),
    RefusedText(r"(?:---\n)?(?:[\w-]+:.*\n)*? *- +[\w-]+: .*\n +[\w-]+: ", "YAML"),
    RefusedText(r"(?:--.*\n)*(?:insert +into|create +table|drop +table)\b.*[(;]", "SQL"),
    RefusedUnlessChosen(
        rb"""(?!.*[)\]][\t;|].)(?:\[?[(\[]|\{)\s*(?:-?\d+|'[^']*'|"[^"]*")\s*(?:,|:\s*[\[{(])""",
        "made of pairs or lists in brackets; export the edges as CSV, or if each line is JSON, "
        "give --map '{src: .[0], dst: .[1]}'",
    ),
    RefusedUnlessChosen(
        rb"\[?\{\s*u?'[^']*'\s*:",
        "made of dicts as Python prints them, which are not JSON; write them with json.dumps",
    ),
    RefusedUnlessChosen(
        rb"(\w+)=[^\s=]\S*[ \t]+(?!\1=)\w+=[^\s=]",
        "a log of key=value pairs; export the edges as CSV or JSON, or if the ids look like that, "
        "give --columns src,dst",
    ),
    RefusedUnlessChosen(
        rb"(?:(?:CreateTime|LogAppendTime|Partition|Offset):\d+|NO_TIMESTAMP)\t.*\{",
        "the output of Kafka's console consumer, with details before each event; save the topic "
        "with `rrstream record`, or without the print.* properties",
    ),
    RefusedUnlessChosen(
        rb'(?:[^\s{",|]+|[-\d]{10} [\d:.,]+(?: [A-Z]+)?)[\s|:]+\{\s*"[^"]*"\s*:',
        "JSON with a key or a time before it on each line; cut that off, as with sed 's/^[^{]*//', "
        "or name the columns with --columns",
    ),
    RefusedUnlessChosen(
        rb"\d+:(?:\d++[ ,]*+)*+$",
        "an adjacency list with no space after its colons; add one, or if the colons belong to a "
        "column, name the columns with --columns",
    ),
    dimacs,
    matrix_market,
    konect,
    networkx,
    tgf,
    lgl,
    adjacency_matrix,
    adjacency_list,
    delimited,  # It matches any text, so it comes last.
]
