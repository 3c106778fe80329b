"""The class of every figure. Importing this imports matplotlib, which is slow."""

import io

from matplotlib.figure import Figure


class FreeFigure(Figure):
    """A figure that pyplot does not hold: it needs no display and is freed like any object."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and open its window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()
