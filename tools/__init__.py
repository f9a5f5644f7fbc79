"""What the Makefile runs."""

import sys

# Where JupyterLab is installed, jsonschema takes two seconds to import this optional parser, for a
# format that notebooks do not use. None makes it look absent.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
