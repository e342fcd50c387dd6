"""Any answer as one HTML file that works offline.

Each study's module says what its `Page` holds; `render` knows no study, and is the only one to write HTML.
"""

import os

from gridstep.io.files import replacing
from gridstep.io.report.batch import batch_page
from gridstep.io.report.contingency import contingency_page
from gridstep.io.report.general import general_page
from gridstep.io.report.landscape import bound_page, solutions_page, space_page
from gridstep.io.report.page import Page
from gridstep.io.report.point import point_page
from gridstep.io.report.render import render
from gridstep.model.batch import BatchResult
from gridstep.model.contingency import ContingencyResult
from gridstep.model.landscape import AllSolutions, Bound, FeasibleSpace
from gridstep.model.result import Answer, Result

__all__ = ["write_report"]


def write_report(answer: Answer, path: str | os.PathLike[str]) -> None:
    """Write the report of an answer. It needs the extra `report`."""
    html = render(_page(answer), answer)
    with replacing(path) as scratch:
        scratch.write_text(html, encoding="utf-8", errors="replace")


def _page(answer: Answer) -> Page:
    match answer:
        case ContingencyResult():
            return contingency_page(answer)
        case Result():
            return point_page(answer)
        case BatchResult():
            return batch_page(answer)
        case AllSolutions():
            return solutions_page(answer)
        case Bound():
            return bound_page(answer)
        case FeasibleSpace():
            return space_page(answer)
    return general_page(answer)
