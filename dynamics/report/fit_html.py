"""The HTML report of a fit: one file that needs no network."""

from functools import partial
from importlib.metadata import version

from dynamics.report.fit import about_data, episodes_section, fit_sentences, path_section, strongest_first
from dynamics.report.fit_plots import episode, response_path
from dynamics.report.markup import rendered
from dynamics.report.pictures import picture
from dynamics.studies.fit.estimates import Estimates

MOST_PICTURED = 24  # episodes
PATH_CAPTION = (
    "How demand moves after the price jumps. Where the whole band lies below zero, the fall is beyond chance."
)


def fit_html(found: Estimates) -> str:
    pictured = sorted(strongest_first(found)[:MOST_PICTURED].tolist())
    return rendered(
        "fit.html",
        [found.history.region or "", *(file.name for file in found.history.files)],
        found=found,
        about=about_data(found),
        sentences=fit_sentences(found),
        path=path_section(found),
        path_picture=picture(response_path, found, PATH_CAPTION),
        episodes=episodes_section(found) if pictured else None,
        episode_pictures=[picture(partial(episode, number=i), found, "") for i in pictured],
        version=version("pricechase"),
    )
