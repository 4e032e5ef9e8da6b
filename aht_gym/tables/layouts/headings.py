"""What the headings of a model table mean."""

import re

EXPERIMENT = ("experiment", "experiments", "sensor", "sensors")
HYPOTHESIS = ("hypothesis", "hypotheses")
COUNT = ("count", "counts")
NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")

_TESTS = (
    "experiment|sensor|test|probe|symptom|sign|finding|item|question|feature|assay|check|measurement"
    "|analyte|variable|parameter|indicator|marker|inspection|trait|character|residual"
)
_HYPOTHESES = (
    "hypothes[ie]s|disease|diagnos[ie]s|illness|disorder|condition|fault|failure|defect|cause|state"
    "|status|class|classe|label|species|category|categorie|scenario|truth|organism|pathogen|agent|strain"
    "|taxon|taxa|genus|genera"
)
_COSTS = r"(\w+ )?(costs?|prices?|fees?|kosten|preis|co[uû]t|prix)( (per |in )?\w+| in)?"
_RATES = (
    r"(\w+ )?(incidence|(failure|fault|defect|occurrence) (rate|frequency|probability))( per .*)?"
)
_PRIORS = (
    r"(priors?|a priori|(\w+ )?prevalence|base rate|pre ?test)( probability| probabilities| prob)?"
)


def words(heading: str) -> str:
    """In lower case, with no units in brackets, no footnote marks and no punctuation."""
    bare = re.sub(r"\(.*\)|\[.*\]|percent|pct|[¹²³⁰⁴-⁹]", "", heading.casefold())
    return " ".join(re.findall(r"[^\W_]+", bare))


def _names(kinds: str, heading: str) -> bool:
    return bool(re.fullmatch(rf"({kinds})s?( (name|id|mode|type|code|no)s?)?", words(heading)))


def names_tests(heading: str) -> bool:
    return _names(_TESTS, heading)


def names_hypotheses(heading: str) -> bool:
    return _names(_HYPOTHESES, heading)


def is_cost(heading: str) -> bool:
    return bool(re.fullmatch(_COSTS, words(heading)))


def is_prior(heading: str) -> bool:
    return bool(re.fullmatch(_PRIORS, words(heading))) or is_rate_of_occurrence(heading)


def is_rate_of_occurrence(heading: str) -> bool:
    """Such figures are in proportion to the prior, but need not sum to 1."""
    return bool(re.fullmatch(_RATES, words(heading)))


def in_percent(heading: str) -> bool:
    return bool(re.search("(?i)%|percent|pct", heading))
