"""A response that a browser saves as a file."""

import json
import re
from collections.abc import Sequence
from urllib.parse import quote

from fastapi.responses import Response

from pipeledger.starter.form.page_words import in_page_words

NOTICES_HEADER = "Pipeledger-Notices"
_REMARKS_HEADER = "Pipeledger-Remarks"  # the same, in the page's words
_MOST_NOTICES = 8
_LONGEST_NOTICE = 400  # characters; servers and proxies refuse long headers


def download(name: str, data: bytes, notices: Sequence[str] = ()) -> Response:
    """The name is given twice: in plain ASCII, and in full as UTF-8."""
    ascii_name = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
    quoted_name = quote(name, safe="")
    disposition = f"attachment; filename=\"{ascii_name}\"; filename*=UTF-8''{quoted_name}"
    headers = {"Content-Disposition": disposition}
    if notices:
        texts = [notice[:_LONGEST_NOTICE] for notice in notices[:_MOST_NOTICES]]
        headers[NOTICES_HEADER] = json.dumps(texts)
        headers[_REMARKS_HEADER] = json.dumps(list(map(in_page_words, texts)))
    media_type = "text/csv" if name.endswith(".csv") else "application/octet-stream"
    return Response(data, media_type=media_type, headers=headers)
