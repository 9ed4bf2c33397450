"""Every column of a file of doses counts, and a group's cases share the model's errors."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from radepi import InputError, datasets, models, report, risk
from tests.helpers import codes, grid_frame, warned

US = "us-2000-2005"
RADRAT = f"risk --model radrat --population {US}"


def lars(people, **options):
    return risk.batch_risk("radrat", US, people, **options).to_frame()["lar"].tolist()


class TestOrganColumns:
    def test_they_give_the_risk_and_a_plain_dose_beside_them_is_questioned(self, cli, pitfalls):
        run = cli(RADRAT, "--people wide4.csv --site lung,breast --format json")
        assert 1e5 * run.json["rows"][0]["lar"] == approx(56.7, abs=0.06)
        assert 'What is the column "dose"' in run.err

    def test_following_the_advice_adds_it_to_every_organ(self, write):
        wide = write("sex,exposure_age,whole body (mSv),lung (mGy)\nF,30,2,12\n")
        long = write("id,sex,exposure_age,organ,dose (mGy)\n1,F,30,whole body,2\n1,F,30,lung,12\n", "long.csv")
        assert lars(wide) == approx(lars(long))

    @pytest.mark.parametrize(
        "header", ["lung (mGy),red marrow (mGy)", "Lung dose mGy,RBM dose mGy", "lung_mGy,marrow_mGy"]
    )
    def test_they_are_the_rows_of_a_long_file(self, write, header):
        wide = write(f"id,sex,exposure_age,{header}\na,F,30,12,3\na,F,35,5,\nb,M,8,1,2\n")
        rows = "a,F,30,lung,12\na,F,30,marrow,3\na,F,35,lung,5\nb,M,8,lung,1\nb,M,8,marrow,2\n"
        long = write(f"id,sex,exposure_age,organ,dose (mGy)\n{rows}", "long.csv")
        assert lars(wide) == lars(pd.read_csv(wide)) == approx(lars(long))

    def test_a_bare_organ_beside_a_dose_may_be_a_disease(self, write):
        rows = datasets.read_people(write("sex,exposure_age,dose,lung\nF,30,0.1,1\n"))
        assert (rows["dose"].tolist(), codes(rows.attrs["notes"])[0]) == ([0.1], "doses-doubtful")

    @pytest.mark.parametrize("dose", ["lung (mGy)", "dose_mgy", "Dose mSv", "LungDose (mGy)"])
    @pytest.mark.parametrize("other", ["leukaemia", "brain"])
    def test_nor_is_it_a_dose_beside_any_column_that_has_a_unit(self, write, dose, other):
        rows = datasets.read_people(write(f"sex,exposure_age,{dose},{other}\nF,5,10,2\n"))
        assert (rows["dose"].tolist(), codes(rows.attrs["notes"])[0]) == ([0.01], "doses-doubtful")

    def test_bare_organs_alone_are_doses_unless_they_are_marks(self, write):
        rows = datasets.read_people(write("sex,exposure_age,lung,leukaemia\nF,5,0.02,1\nF,5,0.03,0\n"))
        assert rows[["organ", "dose"]].to_numpy().tolist() == [["lung", 0.02], ["lung", 0.03]]

    @pytest.mark.parametrize("extra", ["Effective dose (mSv)", "effective_dose", "CTDIvol (mGy)", "lung sd (mGy)"])
    def test_other_quantities_are_listed_and_not_added(self, write, extra):
        rows = datasets.read_people(write(f"sex,exposure_age,RedBoneMarrow_mGy,D_lung (mGy),{extra}\nF,5,10,20,3\n"))
        assert rows["dose"].tolist() == [0.01, 0.02]
        assert extra in rows.attrs["notes"][-1]

    def test_organs_that_give_way_to_a_named_dose_are_warned_of(self, write):
        file = datasets.File(write("sex,exposure_age,lung (mGy),E (mSv)\nF,5,10,3\n"), columns={"dose": "E (mSv)"})
        assert "no-effect" in codes(datasets.read_people(file).attrs["notes"])

    def test_blanks_are_counted_unless_that_sex_lacks_the_organ(self, write):
        path = write("sex,exposure_age,lung (mGy),ovary (mGy),brain (mGy)\nF,5,,1,1\nM,5,2,,1\n")
        assert ["lung (1). If" in each for each in datasets.read_people(path).attrs["notes"]].count(True) == 1

    def test_two_columns_for_one_organ_are_refused(self, write):
        with pytest.raises(InputError, match="two columns hold the dose to the lung"):
            datasets.read_people(write("sex,exposure_age,lung (mGy),lung dose (Gy)\nF,30,12,0.012\n"))


class TestOtherColumns:
    def test_dates_give_the_age(self, pitfalls):
        days = (pd.Timestamp("2005-06-07") - pd.Timestamp("2001-03-04")).days
        assert datasets.read_people(pitfalls / "scan_dates.csv")["exposure_age"][0] == approx(days / 365.25, abs=0.003)

    def test_day_and_month_are_not_guessed(self, write):
        path = write("sex,birth_date,exposure_date,dose\nF,01/02/2001,01/08/2005,0.1\n")
        with pytest.raises(InputError, match="date_order"):
            datasets.read_people(path)
        ages = [datasets.read_people(path, date_order=order)["exposure_age"][0] for order in ("dmy", "mdy")]
        assert ages == approx([4.5, 4.016], abs=0.005)

    @pytest.mark.parametrize(("header", "row"), [("rate,chronic", "acute,yes"), ("duration,end_age", "10,25")])
    def test_columns_that_contradict_are_refused(self, write, header, row):
        with pytest.raises(InputError, match="contradicts"):
            datasets.read_history(write(f"exposure_age,dose,{header}\n20,0.1,{row}\n"))

    def test_one_column_of_lengths_fills_the_blanks_of_another(self, write):
        rows = datasets.read_history(write("exposure_age,dose_rate (mSv/y),duration,end_age\n20,5,10,\n40,5,,44\n"))
        assert rows["dose"].tolist() == approx([0.05, 0.02])

    def test_a_risk_keeps_the_warnings_of_its_history(self, pitfalls):
        exposure = risk.Exposure.from_rows(datasets.read_history(pitfalls / "alpha.csv"))
        assert "dose-differs" in warned(risk.lifetime_risk("radrat", US, sex="male", exposure=exposure, draws=0))

    def test_a_frame_spells_sex_as_a_file_may(self):
        assert lars(pd.DataFrame({"sex": ["F"], "exposure_age": 5, "dose": 0.01})) == lars(
            pd.DataFrame({"sex": ["female"], "exposure_age": 5, "dose": 0.01})
        )

    def test_another_radiation_than_photons_warns(self, cli, pitfalls, write):
        assert "are for photons" in cli(RADRAT, "--history alpha.csv --sex male --site lung --draws 0").err
        assert not datasets.read_history(write("exposure_age,dose,radiation\n30,0.1,X-rays\n")).attrs["notes"]


class TestGroup:
    """With one normal coefficient, the cases of any group are normal, and have its relative error."""

    MODEL = models.ExcessModel(
        "err", {"dose": 0.5}, covariance=[[0.01]], provenance=models.Provenance(cause="solid", measure="mortality")
    )

    def people(self, count):
        rng = np.random.default_rng(0)
        sexes, ages = rng.choice(["male", "female"], count), rng.uniform(0, 70, count)
        return pd.DataFrame({"sex": sexes, "exposure_age": ages, "dose": rng.exponential(0.02, count)})

    @pytest.mark.parametrize("count", [1, 12, 3000])
    def test_the_error_does_not_shrink_with_the_group(self, count):
        result = risk.batch_risk(self.MODEL, US, self.people(count), group_draws=20_000)
        rows, excess = result.to_frame(), result.group.excess
        assert (result.group.people, result.group.baseline) == (count, approx(rows["baseline"].sum()))
        expected = rows["lar"].sum() * stats.norm.ppf([0.5, 0.025, 0.975], 1, 0.2)
        assert (excess.estimate, excess.low, excess.high) == approx(expected, rel=0.02)

    @pytest.mark.slow
    def test_representatives_against_everyone_in_the_same_draws(self):
        """The parameters are drawn here, and each draw is a batch of all the people."""
        model, people = datasets.load_model("lss14-solid-mortality-err"), self.people(400)
        draws = np.random.default_rng(1).multivariate_normal(list(model.parameters.values()), model.covariance, 300)
        totals = [
            risk.batch_risk(
                models.ExcessModel("err", dict(zip(model.parameters, draw, strict=True)), provenance=model.provenance),
                "icrp-asian",
                people,
            )
            .to_frame()["lar"]
            .sum()
            for draw in draws
        ]
        # The standard deviation of 300 draws has a relative error of 4%.
        assert risk.batch_risk(model, "icrp-asian", people).group.excess.se == approx(np.std(totals), rel=0.12)

    def test_copies_of_a_group_with_many_organs_multiply_its_interval(self):
        """The one group is small enough to be drawn whole, and its copies are not."""
        organs = ["brain", "thyroid", "lung", "liver"]
        one = grid_frame(sex=["male", "female"], organ=organs, exposure_age=[1, 8, 15]).assign(dose=0.01)
        few, many = (
            risk.batch_risk("radrat", US, pd.concat([one] * copies, ignore_index=True).reset_index(names="id")).group
            for copies in (1, 7)
        )
        width = 7 * (few.excess.high - few.excess.low)
        assert (many.excess.low, many.excess.high) == approx((7 * few.excess.low, 7 * few.excess.high), abs=width / 50)

    def test_the_command_prints_and_exports_it(self, cli):
        self.people(5).to_csv("p.csv", index=False)
        data = cli(RADRAT, "--people p.csv --site lung --format json").json
        excess = data["group"]["excess"]
        assert excess["low"] < excess["estimate"] == approx(sum(row["lar"] for row in data["rows"]))
        assert "Expected among these 5 people" in cli(RADRAT, "--people p.csv --site lung").out


class TestMeanFirst:
    def result(self, model, **options):
        return risk.lifetime_risk(model, US, sex="male", dose=0.1, exposure_age=30, sites="lung", **options)

    @pytest.mark.parametrize(("model", "first"), [("radrat", "mean"), ("beir7-incidence", "estimate")])
    def test_in_tables_and_figures(self, model, first):
        result = self.result(model, draws=200)
        for frame in (result.to_frame(), result.to_display()):
            assert next(name for name in frame if name in ("mean", "estimate")) == first
        points = next(line for line in report.plot_sites(result).axes[0].lines if line.get_marker() == "o")
        assert points.get_xdata()[0] == approx(1e5 * getattr(result.lar, first))

    def test_without_draws_there_is_no_mean(self):
        result = self.result("radrat", draws=0)
        assert ("mean" in result.to_display(), warned(result)) == (False, [])
