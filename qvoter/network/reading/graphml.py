"""GraphML, read by networkx once the parts that it would drop or refuse are spelled out."""

import re
import warnings
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from qvoter._support.errors import InputError
from qvoter.network.reading.listing import Listing, attribute_name, require_room
from qvoter.network.reading.text import at_line, line_of

_NAMESPACE = "{http://graphml.graphdrawing.org/xmlns}"
_TAGS = ("graphml", "graph", "node", "edge", "hyperedge", "key", "default", "data")
_NUMERIC = ("int", "integer", "long", "float", "double")


def parse_graphml(text: str) -> Listing:
    """The graph of a GraphML file; nested graphs are flattened, and defaults filled in."""
    import networkx as nx

    require_room(0, text.count("<") // 2)
    root = _tree(text)
    graphs = root.findall(f"{_NAMESPACE}graph")
    if len(graphs) != 1:
        raise InputError(f"it holds {len(graphs)} <graph> elements; give a file for each graph.")
    graph = graphs[0]
    said = graph.get("edgedefault", "undirected").strip().lower()
    listing = Listing("GraphML", directed=said == "directed", because=f"edgedefault is {said!r}")
    nodes, edges = (list(graph.iter(_NAMESPACE + tag)) for tag in ("node", "edge"))
    _check_ends(text, nodes, edges)
    _spell_out_data(root, text)
    for node in nodes:
        node[:] = node.findall(f"{_NAMESPACE}data")
        node.attrib = {"id": node.attrib["id"]}
    is_arc = []
    for index, edge in enumerate(edges):
        own = edge.attrib.pop("directed", str(listing.directed))
        is_arc.append(own.strip().lower() in ("true", "1"))
        edge.set("id", str(index))
    graph[:] = [
        *(part for part in graph if not part.tag.endswith(("}node", "}edge"))),
        *nodes,
        *edges,
    ]
    # Read as arcs, the edges keep the order of their ends.
    graph.set("edgedefault", "directed")
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = nx.parse_graphml(ElementTree.tostring(root), force_multigraph=True)
    except (nx.NetworkXError, KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"it is not valid GraphML ({error}); export it again.") from error
    listing.nodes = dict(parsed.nodes(data=True))
    listing.attributes = {k: v for k, v in parsed.graph.items() if not k.endswith("_default")}
    in_order = sorted(parsed.edges(keys=True, data=True), key=lambda edge: edge[2])
    listing.add_mixed([(u, v, data) for u, v, _, data in in_order], is_arc, "every edge")
    return listing


def _tree(text: str) -> Element:
    """The document, with GraphML's tags in their namespace whether or not it is declared."""
    try:
        # The text is decoded already, and the declaration need not come first.
        root = ElementTree.fromstring(re.sub(r"<\?xml\s[^>\n]*\?>", "", text, count=1))
    except ElementTree.ParseError as error:
        cause = str(error).partition(":")[0]
        raise at_line(
            error.position[0], f"is not well-formed XML ({cause}); mend it or export it again"
        ) from error
    for element in root.iter():
        if (tag := element.tag.rpartition("}")[2].lower()) in _TAGS:
            element.tag = _NAMESPACE + tag
            element.attrib = {name.lower(): value for name, value in element.items()}
    return root


def _line_of(text: str, alike: list[Element], element: Element) -> int:
    """The line of an element, from its place among all those with its tag."""
    tag = element.tag.removeprefix(_NAMESPACE)
    pattern = re.compile(rf"<!--.*?-->|<(?:\w+:)?({tag})[\s/>]", re.IGNORECASE | re.DOTALL)
    starts = [match.start() for match in pattern.finditer(text) if match[1]]
    return line_of(text, starts[min(alike.index(element), len(starts) - 1)])


def _check_ends(text: str, nodes: list[Element], edges: list[Element]) -> None:
    known: set[str] = set()
    for node in nodes:
        if "id" not in node.attrib or node.attrib["id"] in known:
            raise at_line(_line_of(text, nodes, node), "has a node without its own id; add one")
        known.add(node.attrib["id"])
    for edge in edges:
        for end in ("source", "target"):
            if edge.get(end) not in known:
                raise at_line(
                    _line_of(text, edges, edge),
                    f"has an edge whose {end} {edge.get(end)!r} is no node's id; add the node",
                )


def _spell_out_data(root: Element, text: str) -> None:
    """Tidy names and values, and give each node and edge the defaults that it lacks."""
    keys = {key.get("id"): key for key in root.iter(f"{_NAMESPACE}key")}
    for name, key in keys.items():
        key.set("attr.name", attribute_name(key.get("attr.name", name or "")))
        key.set("attr.type", key.get("attr.type", "string").strip().lower())
    values = list(root.iter(f"{_NAMESPACE}data"))
    for data in values:
        kind = keys[data.get("key")].get("attr.type") if data.get("key") in keys else "string"
        if kind != "string" and data.text:
            data.text = data.text.strip().replace(",", ".")
            try:
                if kind in _NUMERIC and data.text:
                    (float if kind in ("float", "double") else int)(data.text)
            except ValueError as error:
                raise at_line(
                    _line_of(text, values, data),
                    f"has {data.text!r} where its key promises the type {kind}; correct one",
                ) from error
    for kind in ("node", "edge"):
        defaults = {
            name: default.text.strip()
            for name, key in keys.items()
            for default in key.findall(f"{_NAMESPACE}default")
            if name and default.text and key.get("for", "all").lower() in (kind, "all")
        }
        for element in root.iter(_NAMESPACE + kind):
            element[:] = [
                part for part in element if part.text or len(part) or _is_text(part, keys)
            ]
            for name in [n for n in defaults if all(part.get("key") != n for part in element)]:
                ElementTree.SubElement(element, f"{_NAMESPACE}data", key=name).text = defaults[name]
    for key in keys.values():
        key[:] = []


def _is_text(data: Element, keys: dict[str | None, Element]) -> bool:
    """Whether empty data is an empty string, and not a missing number."""
    return keys.get(data.get("key"), data).get("attr.type") == "string"
