"""Files in the ways in which people save them, sent to the running service."""

import json

import pytest

from support.files import RESAVINGS, TABLE_RESAVINGS, graph_files, text_of, workbook
from support.graphs import random_graph

EDGES = [("Zoë", "Ann", 1.5), ("Ann", "Bo", 2.25), ("Bo", "Zoë", 3), ("Bo", "Cy", -1)]
LIST = [("source", "target", "weight"), *EDGES]
DENSE = [
    ("", "Zoë", "Ann", "Bo", "Cy"),
    ("Zoë", 0, 1.5, 3, 0),
    ("Ann", 1.5, 0, 2.25, 0),
    ("Bo", 3, 2.25, 0, -1),
    ("Cy", 0, 0, -1, 0),
]


def assert_is_the_cut(result, way):
    rounding = result["rounding"]
    assert (rounding["value"], rounding["nodes"]) == (5.25, ["Zoë", "Ann", "Bo", "Cy"]), way


@pytest.mark.parametrize("rows", [LIST, DENSE])
def test_tables_and_workbooks(service, rows):
    files = {way: resave(text_of(rows)) for way, resave in TABLE_RESAVINGS.items()}
    files["workbook"] = workbook(Notes=[["Read me"]], Data=[["Survey"], [], *rows])
    for way, data in files.items():
        assert_is_the_cut(service.solve(data={"kind": "maxcut"}, files={"graph": data}), way)


def test_a_json_request(service):
    text = json.dumps({"kind": "maxcut", "graph": {"edges": EDGES}}, indent=1, ensure_ascii=False)
    bodies = {way: resave(text) for way, resave in RESAVINGS.items()}
    del bodies["decomposed"]  # A program gets its ids back exactly as it sent them.
    bodies["letter case"] = (
        text.replace("kind", "Kind").replace("maxcut", "MaxCut").replace("edges", "EDGES").encode()
    )
    bodies["last commas"] = text.replace("]\n", "], // so far\n").encode()
    for way, body in bodies.items():
        headers = {"Content-Type": "application/json"}
        assert_is_the_cut(
            service.get(f"/jobs/{finished(service, body, headers)}/result").json(), way
        )


def finished(service, body, headers):
    job = service.job(service.submit(content=body, headers=headers), wait=60)
    assert job["state"] == "succeeded"
    return job["id"]


def test_gset_and_matlab_files(service):
    files = graph_files(random_graph(12, 6, weights="normal"))
    resaved = [resave(files["gset"][1].decode()) for resave in RESAVINGS.values()]
    results = [
        service.solve(data={"kind": "maxcut"}, files={"graph": data})
        for data in [*resaved, files["mat compressed"][1]]
    ]
    assert len({result["objective"] for result in results}) == 1


def test_the_format_and_file_options_are_fields_of_the_form(service):
    form = {"kind": "maxcut", "format": "edge_list", "file_options": '{"weight": false}'}
    assert (
        service.solve(data=form, files={"graph": b"1,2,3\n2,3,4\n1,3,5\n"})["rounding"]["value"]
        == 2
    )
    labelled = service.solve(data={"kind": "qubo"}, files={"Q": b",a,b\na,-1,0\nb,0,1\n"})[
        "rounding"
    ]
    assert (labelled["nodes"], labelled["x"]) == (["a", "b"], [1, 0])
