"""One year of a programme, in a browser."""

import pytest
from browsing import download_by, field, heading, open_example, press
from helpers import server
from playwright.sync_api import expect
from programmes import PROGRAMME, table

import pipeledger as pl

pytestmark = pytest.mark.long


def sign_in(page, address, token):
    page.goto(address)
    page.get_by_label("Your token").fill(token)
    press(page, "Sign in")


def submit(page, label):
    press(page.get_by_role("dialog"), label)
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_from_a_spreadsheet_to_what_was_built(page):
    roles = {"ana": "plan", "bo": "read", "cy": "approve"}
    tokens = {name: pl.user(name, role=role, users="u.toml").token for name, role in roles.items()}
    review = page.locator(".review")
    with server("--users", "u.toml") as (_, address):
        sign_in(page, address, "guess")
        expect(page.get_by_text("That token is nobody's")).to_be_visible()
        sign_in(page, address, tokens["ana"])
        open_example(page, address, "village")
        press(page, "Other runs…")
        field(page, "what").select_option("evaluate")
        field(page, "works").set_input_files(table(PROGRAMME))
        field(page.get_by_role("dialog"), "name").fill("cip")
        submit(page, "Start")
        expect(heading(page)).to_contain_text("cip")
        expect(page.get_by_role("cell", name="W-102")).to_be_visible()
        expect(review.get_by_role("button")).to_have_text(["Add a note", "Archive", "Bundle"])

        press(page, "Add a note")
        field(page, "asset").fill("P33")
        page.get_by_label("Note", exact=True).fill("<b>Why</b> so wide?")
        page.reload()
        press(page, "Add a note")
        press(page, "Record it")
        expect(page.locator('[data-key="asset"]')).to_contain_text("Did you mean 'P3'?")
        field(page, "asset").fill("P3")
        submit(page, "Record it")
        expect(review.locator(".said")).to_have_text("<b>Why</b> so wide?")

        press(page, "Sign out")
        sign_in(page, address, tokens["cy"])
        press(page, "Answer")
        page.get_by_label("Note", exact=True).fill("For the fire flow.")
        submit(page, "Record it")
        press(page, "Approve or reject")
        field(page, "reject").select_option("approve")
        submit(page, "Record it")
        expect(review).to_contain_text("It was approved by cy")
        press(page, "Adopt")
        submit(page, "Adopt it")
        expect(page.locator("#runs .badge.note")).to_have_text("of record")
        bundle = download_by(page, "Bundle")

        page.get_by_role("link", name="See its progress").click()
        press(page, "Record what was built")
        built = "year,pipe,action,item,cost\n2027,P3,replace,DN150,112500"
        field(page, "table").set_input_files(table(built))
        submit(page, "Record it")
        expect(page.get_by_text("Over its estimate: P3 (by 21,500 EUR).")).to_be_visible()
        page.get_by_label("As of").select_option("2031")
        page.reload()
        expect(page.get_by_text("Late: P5 (due in 2030), P7 (due in 2030).")).to_be_visible()
        press(page, "Merge a bundle")
        field(page, "files").set_input_files(bundle)
        submit(page, "Merge it")
        expect(page.get_by_text("There was nothing new to merge.")).to_be_visible()

        press(page, "Sign out")
        sign_in(page, address, tokens["bo"])
        expect(review.get_by_role("button")).to_have_text(["Bundle"])
        page.goto(f"{address}/#/run/cip?asset=link:P3")
        expect(page.locator(".inspector .journal li")).to_have_count(6)
        page.get_by_role("link", name="Programme", exact=True).click()
        press(page, "Audit the ledger")
        submit(page, "Start")
        expect(page.get_by_text("The ledger is intact.")).to_be_visible()
