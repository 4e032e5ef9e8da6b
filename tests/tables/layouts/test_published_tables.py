"""Tables as they are published: each is read rightly, or refused with a remedy that works."""

import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.stats import binomtest

from aht_agents import make
from aht_gym import InputError, Model, evaluate, load_problem

pytestmark = pytest.mark.filterwarnings("ignore")


def read(text, **options):
    Path("t.csv").write_text(text.replace("|", "\n") + "\n", "utf-8")
    return load_problem("t.csv", penalty=500, **options)


def ones(model):
    return model.likelihoods[:, :, 1]


@pytest.mark.parametrize(
    "cell",
    [
        "0.72 (0.62-0.80)",
        "0.72 [0.62, 0.80]",
        "72% (62–80)",
        "72% (95% CI 62% to 80%)",
        "0,72 (0,62-0,80)",
    ],
)
def test_an_interval_is_the_uncertainty_of_its_probability(cell):
    model = read(f"test\twet\tdry|dip\t{cell}\t10% (5-18)").model
    assert ones(model)[:, 0] == pytest.approx([0.72, 0.1])
    misses, hits = model.counts[0, 0].round().astype(int)
    interval = binomtest(hits, hits + misses).proportion_ci(method="wilson")
    assert interval == pytest.approx((0.62, 0.80), abs=0.01)
    assert not read(f"test\twet\tdry|dip\t{cell}\t0.1", trust_table=True).model.fitted


@pytest.mark.parametrize("cell", ["75% (15/20)", "15/20 (75%)", "15/20", "0.75 [15 of 20]"])
def test_counts_in_a_cell_are_fitted(cell):
    assert read(f"test,wet,dry|dip,{cell},1/9").model.counts[:, 0].tolist() == [[5, 15], [8, 1]]
    accuracy = read(f"test,sensitivity,specificity|dip,{cell},8/9").model
    assert accuracy.counts[:, 0].tolist() == [[8, 1], [5, 15]]


@pytest.mark.parametrize(
    "cell",
    [
        *("0.7*", "<0.01", "~0.7", "0.6-0.8", "0.7 ± 0.1", "about 0.7", "14 (70%)", "0.7 (n=20)"),
        *("0.7 (0.8-0.9)", "70% (3/20)", "21/20", "0.7 (90% CI 0.6-0.8)"),
    ],
)
@pytest.mark.parametrize("everywhere", [False, True])
def test_any_other_figure_is_refused_and_quoted(cell, everywhere):
    other = cell if everywhere else "0.2"
    with pytest.raises(InputError, match=re.escape(repr(cell))):
        read(f"test,wet,dry|dip,{cell},{other}|tap,{other},{other}")


@pytest.mark.parametrize(
    ("text", "remedy", "hypotheses", "tests"),
    [
        ("genus,gas,acid|a,97,3|b,12,88", "--percent", "ab", ["gas", "acid"]),
        ("genus,gas,acid|a,V,3|b,12,88", "--percent", "ab", ["gas", "acid"]),
        ("fault,hum,heat|a,1,nk|b,0,1", "--unknown nk", "ab", ["hum", "heat"]),
        ("fault,hum,heat|a,+,nt|b,-,+|c,+,-", "--unknown nt", "abc", ["hum", "heat"]),
        ("fault,hum,heat|a,x,|b,,x|c,x,x", "--empty-means no", "abc", ["hum", "heat"]),
        ("fault,hum,heat|a,0.9,|b,,0.8", "--empty-means no", "ab", ["hum", "heat"]),
        ("fault,p,q|a,-1,0|b,+1,-1", "--layout key", "ab", ["p", "q"]),
        ("taxon,legs,fur|a,4,yes|b,many,no", "--layout key", "ab", ["legs", "fur"]),
        ("taxon,gram,gas|a,+,98|b,-,3", "--ignore gas", "ab", ["gram"]),
        ("fault,Share,hum|a,0.6,0.2|b,0.3,0.9|c,0.1,0.5", "--prior-column Share", "abc", ["hum"]),
        ("fault,lid,hum|a,0.6,0.2|b,0.3,0.9|c,0.1,0.5", "--keep lid", "abc", ["lid", "hum"]),
        (
            "taxon,alias,fur|a,ann,y|b,bo,n|c,cy,y|d,di,n",
            "--ignore alias",
            ["a or c", "b or d"],
            ["fur"],
        ),
        ("taxon,Latin name,fur|a,Mus,y|b,Rana,n", "--ignore 'Latin name'", "ab", ["fur"]),
        ("name,hum,heat|a,0.1,0.3|b,0.8,0.4", "--hypotheses-in rows", "ab", ["hum", "heat"]),
        (",a,b|hum,+,-|heat,+,+", "--hypotheses-in columns", "ab", ["hum", "heat"]),
        (
            "species,a,b,c|bill,long,long,short|coat,red,blue,blue",
            "--hypotheses-in columns",
            "abc",
            ["bill", "coat"],
        ),
        ("taxon,fur,tail,cost|a,y,n,3|b,n,n,5", "--ignore cost", "ab", ["fur", "tail"]),
    ],
)
def test_a_doubt_is_refused_with_the_flag_that_settles_it(cli, text, remedy, hypotheses, tests):
    Path("t.csv").write_text(text.replace("|", "\n"))
    assert remedy in " ".join(cli("describe t.csv --penalty 50", code=2).err.split())
    model = cli(f"describe t.csv --penalty 50 {remedy} --json").json["model"]
    assert (list(model["prior"]), list(model["experiments"])) == (list(hypotheses), tests)
    name, *value = shlex.split(remedy)
    same = read(text, **{name[2:].replace("-", "_"): value[0] if value else True}).model
    assert same.experiments == tuple(tests)


def test_what_the_marks_mean():
    percent = read("genus,gas,acid|a,V,3|b,12,88", percent=True).model
    assert ones(percent) == pytest.approx(np.array([[0.5, 0.03], [0.12, 0.88]]))
    assert percent.single_use  # or two readings that differ would name the variable one
    blank = read("fault,hum,heat|a,+,|b,,+|c,+,+", empty_means="no").model
    assert (blank.outcomes, ones(blank).tolist()) == (("+", "-"), [[0, 1], [1, 0], [0, 0]])
    signed = read("fault,p,q|a,-1,0|b,+1,-1|c,0,0", layout="key").model
    assert (signed.outcomes, signed.deterministic) == (("-1", "+1", "0"), True)


@pytest.mark.parametrize("cell", ['"pink, white"', "pink or white", "pink/white", "pink; white"])
def test_a_list_of_words_allows_each(cell):
    model = read(f"Herb,petal,stem|a,{cell},hairy|b,pink,smooth|c,white,smooth").model
    assert model.possible_outcomes("petal") == ("pink", "white")
    assert model.likelihoods[0, 0, :2].tolist() == [0.5, 0.5]


def test_a_genotype_keeps_its_case():
    model = read("strain,locus,coat|a,BB,red|b,Bb,red|c,bb,red|d,BB,grey").model
    assert model.outcomes == ("BB", "Bb", "bb", "red", "grey")


@pytest.mark.parametrize(
    "text",
    [
        "fault,Failure rate,hum|a,120,0.2|b,60,0.9|c,20,0.5",
        "fault,hum,Incidence (per 1000)|a,0.2,6|b,0.9,3|c,0.5,1",
        "fault,hum,Prior (%)|a,0.2,60|b,0.9,30|c,0.5,10",
        ",a,b,c|hum,0.2,0.9,0.5|prior,0.6,0.3,0.1",
    ],
)
def test_rates_are_the_prior(text):
    model = read(text).model
    assert (model.experiments, model.prior) == (("hum",), pytest.approx([0.6, 0.3, 0.1]))


def test_a_long_table_brings_its_prior_and_costs():
    rows = [
        f"{test},{state},{seen},{p},{prior},{cost}"
        for test, cost in (("dip", 2), ("scan", 90))
        for state, prior, ps in (("dry", 0.9, (0.8, 0.2)), ("wet", 0.1, (0.3, 0.7)))
        for seen, p in zip(("no", "yes"), ps, strict=True)
    ]
    text = "|".join(["experiment,hypothesis,outcome,p,Prior,Cost ($)", *rows])
    problem = read(text)
    assert (problem.model.prior.tolist(), problem.costs) == ([0.9, 0.1], (2, 90))
    with pytest.raises(InputError, match="one value for 'dip'"):
        read(text.replace("0.9,2", "0.9,3", 1))


@pytest.mark.parametrize(
    "text",
    ["assay,PPA,NPA|dip,80%,90%|scan,70%,95%", "test,TP,FN,FP,TN|dip,80,20,10,90|scan,70,30,5,95"],
)
def test_a_test_on_subjects_is_done_once(text):
    problem = read(text, trust_table=True)
    assert ones(problem.model) == pytest.approx(np.array([[0.1, 0.05], [0.8, 0.7]]))
    # The best use of both tests: present if either is positive.
    least = (0.2 * 0.3 + 1 - 0.9 * 0.95) / 2
    assert evaluate(problem, make("optimal", problem)).error == pytest.approx(least)
    assert read(text).model.max_uses == (1, 1)
    assert read(text, max_uses=3).model.max_uses == (3, 3)


def test_an_item_pool_is_an_item_bank():
    pool = "ID,MODEL,PAR1,PAR2,PAR3|i1,3PL,0.9,0.2,0.1|i2,2PL,0.7,0.6,"
    with pytest.raises(InputError, match="--pass-mark"):
        read(pool)
    assert read(pool, pass_mark=0) == read("item,a,b,c|i1,0.9,0.2,0.1|i2,0.7,0.6,0", pass_mark=0)
    with pytest.raises(InputError, match="'GPC' is not of the logistic"):
        read(pool.replace("2PL", "GPC"), pass_mark=0)


def test_a_percent_format_is_not_scaled_again_by_its_heading():
    book = openpyxl.Workbook()
    book.active.append(["Test", "Sensitivity (%)", "Specificity (%)", "Prevalence (%)"])
    book.active.append(["dip", 0.57, 97, 0.07])
    book.active["B2"].number_format = "0%"
    book.active["C2"].number_format = '0"%"'
    book.active["D2"].number_format = "0.0%"
    book.save("t.xlsx")
    model = load_problem("t.xlsx").model
    assert (ones(model)[:, 0].tolist(), model.prior[1]) == ([0.03, 0.57], 0.07)
    with pytest.raises(InputError, match="per cent"):
        read("Test,Sensitivity (%),Specificity (%)|dip,0.57,0.97")


def test_a_table_past_the_limit_is_refused_before_its_cells_are_read():
    cells = ",".join(["0.5 or so"] * 1_100)
    with pytest.raises(InputError, match="past the limit"):
        read("experiment," + ",".join(f"h{i}" for i in range(1_100)) + f"|a,{cells}|b,{cells}")


def test_arrays_as_research_code_keeps_them():
    table = np.random.default_rng(0).dirichlet([1, 1], (3, 4))
    names = np.array([[np.array(["ab"]), np.array(["c"]), b"d"]], object)
    model = Model(table, np.array([[0.5], [0.25], [0.25]]), hypotheses=names)
    assert (model.hypotheses, model.prior.tolist()) == (("ab", "c", "d"), [0.5, 0.25, 0.25])
    with pytest.raises(InputError, match=r"np.moveaxis\(table, 0, -1\)"):
        Model(np.moveaxis(table, -1, 0))
    np.save("t.npy", table)
    with pytest.raises(InputError, match=r"Model\("):
        load_problem("t.npy")
    with pytest.raises(InputError, match="no header"):
        read("0,1,1|1,0,1|1,1,0")


def test_describe_shows_what_was_read(cli):
    Path("t.csv").write_text(
        "fault,prior,hum,heat\nloose,0.9,0.2,0.1\nworn,0.1,0.7,0.6\ncost,,4,25\n"
    )
    lines = [
        " ".join(line.split()) for line in cli("describe t.csv --max-uses hum=1").out.splitlines()
    ]
    assert "a hypothesis in each row" in lines[1]
    assert {"loose 90.0%", "hum 0 / 1 once 4", "heat 0 / 1 any number of times 25"} <= set(lines)


@pytest.mark.parametrize(
    "text", ["test,wet,dry|dip,3/4,1/9|tap,1/2,2/3", "taxon,fur,tail|a,y,long|b,n,short|c,n,long"]
)
def test_the_names_may_stand_in_any_column(text):
    moved = "|".join(",".join(np.roll(row.split(","), -1)) for row in text.split("|"))
    assert read(moved) == read(text)


def test_a_row_of_totals_is_no_test():
    with pytest.raises(InputError, match="totals"):
        read("test,TP,FN,FP,TN|dip,8,2,1,9|scan,7,3,1,9|Total,15,5,2,18")
