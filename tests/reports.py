"""Makes a folder's report, and reads its figures and tables back as a browser would."""

import base64
import io
import re
from dataclasses import dataclass, field
from html.parser import HTMLParser

import numpy as np
from conftest import program
from matplotlib import colormaps
from PIL import Image

# The points at which `Figure.shares` samples a picture, as shares of its width and its height.
ACROSS, UP = np.meshgrid(*[(np.arange(20) + 0.5) / 20] * 2)


@dataclass
class Figure:
    """A drawing, the headings above it, and the tag and the attributes of each of its elements."""

    headings: tuple
    elements: list = field(default_factory=list)
    picture: np.ndarray = None

    def all(self, tag, **wanted):
        return [own for name, own in self.elements if name == tag and wanted.items() <= own.items()]

    @property
    def texts(self):
        return [text.get("text", "") for text in self.all("text")]

    def shares(self, colours):
        """Where on matplotlib's colour map each sample of the picture is, from the bottom left."""
        rows, columns = ((UP[:, 0] * length).astype(int) for length in self.picture.shape[:2])
        pixels = self.picture[::-1][np.ix_(rows, columns)]
        table = colormaps[colours](np.linspace(0, 1, 256), bytes=True)[:, :3].astype(float)
        nearest = np.linalg.norm(pixels[:, :, None, :3] - table, axis=-1).argmin(axis=-1)
        return np.where(pixels[:, :, 3] > 0, nearest / 255, np.nan)

    def in_picture(self, points):
        """Places in the drawing, as shares of the picture from its bottom left."""
        left, top, width, height = (float(self.all("image")[0][key]) for key in ("x", "y", "width", "height"))
        return (np.array(points, dtype=float).reshape(-1, 2) - [left, top + height]) / [width, -height]

    def symbols(self, fill):
        paths = self.all("path", fill=fill, stroke="#000")
        return self.in_picture([re.match(r"M(\S+) ([\d.]+)", path["d"]).groups() for path in paths])

    def lines(self, stroke):
        """The points of all the lines of a colour."""
        points = []
        for path in self.all("path", fill="none", stroke=stroke):
            for move, *pair in re.findall(r"([MLl])(-?[\d.]+) (-?[\d.]+)", path["d"]):
                points.append(np.array(pair, dtype=float) + (points[-1] if move == "l" else 0))
        return self.in_picture(points)

    @property
    def contours(self):
        return [self.in_picture(re.split("[ ,]", line["points"].strip())) for line in self.all("polyline")]


class Report(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.stderr = program("report", folder).stderr
        self.size = (folder / "report.html").stat().st_size
        self.tags, self.texts, self.pictures, self.figures, self.rows = [], [], [], [], []
        self.headings, self.inside = ("", ""), None
        self.feed((folder / "report.html").read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.inside = tag
        if tag == "svg":
            self.figures.append(Figure(self.headings))
        elif tag == "tr":
            self.rows.append((self.headings, []))
        elif tag in ("td", "th"):
            self.rows[-1][1].append("")
        elif tag in ("text", "path", "image", "polyline", "rect"):
            self.figures[-1].elements.append((tag, dict(attributes)))
        for name, value in attributes:
            assert not name.startswith("on") and name != "src" and "NaN" not in (value or "").split("base64,")[0]
            if name == "href":
                png = base64.b64decode(value.removeprefix("data:image/png;base64,"), validate=True)
                picture = np.array(Image.open(io.BytesIO(png)).convert("RGBA"))
                # A colour bar has one row.
                if len(picture) > 1:
                    self.pictures.append(picture)
                    self.figures[-1].picture = picture

    def handle_endtag(self, tag):
        self.inside = None

    def handle_data(self, data):
        self.texts.append(data.strip())
        if self.inside in ("h2", "h3"):
            self.headings = (data, "") if self.inside == "h2" else (self.headings[0], data)
        elif self.inside == "text":
            self.figures[-1].elements[-1][1]["text"] = data
        elif self.inside in ("td", "th"):
            self.rows[-1][1][-1] = data

    def under(self, heading):
        """The figures under a heading that has these words."""
        return [figure for figure in self.figures if any(heading in own for own in figure.headings)]

    def figure(self, heading, title):
        """The first of those whose title starts so."""
        return next(figure for figure in self.under(heading) if figure.texts[0].startswith(title))

    def row(self, heading, *first):
        """The rest of the first row of a table, under such a heading, that starts so."""
        rows = (row for headings, row in self.rows if any(heading in own for own in headings))
        return next(row[len(first) :] for row in rows if tuple(row[: len(first)]) == first)
