"""The HTML report of a fit: one file that needs no network."""

from functools import partial
from importlib.metadata import version

from dynamics.report.fit import about_data, episodes_section, fit_sentences, path_section, strongest_first
from dynamics.report.fit_plots import episode, response_path
from dynamics.report.markup import templates
from dynamics.report.pictures import picture
from dynamics.studies.fit.estimates import Estimates

MOST_PICTURED = 24  # episodes


def fit_html(found: Estimates) -> str:
    pictured = sorted(strongest_first(found)[:MOST_PICTURED].tolist())
    return (
        templates()
        .get_template("fit.html")
        .render(
            found=found,
            about=about_data(found),
            sentences=fit_sentences(found),
            path=path_section(found),
            path_picture=picture(response_path, found, "Demand after a price surprise, and the fitted curve"),
            episodes=episodes_section(found) if pictured else None,
            episode_pictures=[picture(partial(episode, number=i), found, "Price and demand") for i in pictured],
            version=version("pricechase"),
        )
    )
