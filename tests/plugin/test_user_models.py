from gravigrid.plugin.folders import profile_folder
from gravigrid.plugin.user_models import known_models, remember_models
from helpers.desktop import screenshot, settle
from helpers.surveys import kaula_coefficients, write_gfc


def test_egm2008_comes_first_and_an_empty_model_keeps_its_meaning(dock):
    models = dock.panel.model.trend.models
    assert models.parentWidget().isHidden() and dock.panel.model.trend.degree.isHidden()
    dock.panel.set_values({"trend": "egm:360"})
    assert models.currentIndex() == 0 and dock.panel.recipe().model == "EGM2008"
    dock.panel.set_values({"trend": "egm:360", "model": ""})
    assert models.currentText().startswith("EGM96") and dock.panel.recipe().model == ""
    dock.panel.set_values({"trend": "egm:720", "model": "egm96"})
    assert dock.panel.recipe().model == "EGM96"


def test_models_in_the_profile_and_added_ones_are_offered(dock, tmp_path):
    profile_folder("models").mkdir(parents=True, exist_ok=True)
    kept = profile_folder("models") / "EGM2008.gfc"
    write_gfc(kept, kaula_coefficients(8))
    added, trend = write_gfc(tmp_path / "m.gfc", kaula_coefficients(60)), dock.panel.model.trend
    try:
        trend.manage_models()
        trend.manager.add_file(added)
        settle(dock)
        screenshot("models", trend.manager)
        assert "to degree 60" in trend.manager.note.text() and dock.panel.recipe().model == added
        assert [trend.models.itemData(row) for row in range(4)] == ["EGM2008", "EGM96", str(kept), added]
    finally:
        kept.unlink()
        remember_models([])


def test_a_file_that_is_no_model_is_not_added(dock, tmp_path):
    (tmp_path / "notes.txt").write_text("not a model")
    dock.panel.model.trend.manage_models()
    dock.panel.model.trend.manager.add_file(str(tmp_path / "notes.txt"))
    settle(dock)
    assert "neither an ICGEM" in dock.panel.model.trend.manager.note.text() and not known_models()
