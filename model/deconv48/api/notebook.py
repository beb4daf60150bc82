"""Shows a result's page in a notebook."""

import html
from abc import ABC, abstractmethod


class HasPage(ABC):
    @abstractmethod
    def to_html(self) -> str:
        """Return the report as one page that needs no other file."""

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's style sheet cannot restyle the notebook.
        style = "width: 100%; height: 44rem; border: 1px solid #ccc; background: white"
        return f'<iframe sandbox style="{style}" srcdoc="{html.escape(self.to_html())}"></iframe>'
