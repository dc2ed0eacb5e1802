"""HSZ tables for the ``datafusion`` package."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, Unpack

from . import _native
from ._session import Options, native_session


class Table:
    """A file, a folder or a glob, for ``datafusion.SessionContext.register_table``.

    That session has none of the ``hsz_*`` functions, so stencils are declared here, as columns.

    Args:
        location: The files, local or at a URL.
        columns: A call for each further column, as in ``{"vort": "hsz_curl(u, v)"}``. It is
            computed only for the queries that read it.
        options: ``stage``, ``boundary``, ``order``, ``geometry`` and ``earth_radius``.
    """

    def __init__(
        self,
        location: str | os.PathLike[str],
        columns: Mapping[str, str] | None = None,
        **options: Unpack[Options],
    ) -> None:
        calls = list((columns or {}).items())
        self._native = _native.Table(native_session(options), os.path.expanduser(location), calls)

    def __datafusion_table_provider__(self, session: Any) -> object:
        import datafusion

        needed = _native.Table.host_version()
        if datafusion.__version__.split(".")[0] != str(needed):
            raise ImportError(
                f"this table needs datafusion {needed}, not {datafusion.__version__}: "
                f"pip install 'datafusion=={needed}.*'"
            )
        # Some of datafusion's entry points pass their session, and others its codec.
        codec = getattr(session, "__datafusion_logical_extension_codec__", lambda: session)
        return self._native.export(codec())
