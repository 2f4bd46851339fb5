"""The catalog as plain data."""

from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe, View
from sov_pipeline.engine.session import DECLARED_RULES
from sov_pipeline.orchestration.work.news import DeclaredCheck, Node, Outline


def outline_of(catalog: Catalog) -> Outline:
    return Outline([_node(catalog, each) for each in catalog.recipes], [_node(catalog, each) for each in catalog.views])


def _node(catalog: Catalog, item: Recipe | View) -> Node:
    table, inputs = catalog.described(item), [source.name for source in catalog.inputs(item)]
    if isinstance(item, View):
        return Node(table, inputs, None, [])
    checks = [DeclaredCheck(rule.name, rule.description, blocking=True) for rule in (*DECLARED_RULES, *item.rules)]
    checks += [DeclaredCheck(topic, claim, blocking=False) for topic, claim in catalog.warnings(item).items()]
    return Node(table, inputs, catalog.code_version(item), checks)
