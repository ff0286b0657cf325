import datetime as dt

import pytest

from graphops.bank.reports import Status
from graphops.errors import InputError
from tests.support.bank_reports import leaf, pain002, tag

DAY = dt.date(2030, 1, 7)
ONE_OF_TWO = [("E1", "RJCT"), ("E2", "ACCP")]


def names(rejections):
    return [each.end_to_end_id or each.batch_id or each.message_id for each in rejections]


def test_a_rejected_payment_has_its_ids_day_and_reason(read):
    report = read(pain002("M", DAY, "PART", [("B", "PART", ONE_OF_TWO)]))
    assert report.rejections == (Status("line 4", DAY, "M", "B", "E1", "AC01"),)
    assert "1 payment with the status ACCP." in report.notes


@pytest.mark.parametrize(
    ("status", "batches", "more", "rejected", "doubted"),
    [
        ("RJCT", [], {}, ["M"], []),
        ("", [("B", "RJCT", []), ("C", "ACCP", [])], {}, ["B"], []),
        ("ACTC", [("B", "", [("E1", "RJCT")])], {}, ["E1"], []),
        *(
            (status, [("B", status, [("E1", "")])], {}, [], [])
            for status in ("PART", "ACCP", "PDNG")
        ),
        # The listed payment is only the cause: the file has more, or a reason of its own.
        ("RJCT", [("B", "", [("E1", "RJCT")])], {"count": 3}, ["E1", "M"], []),
        ("RJCT", [("B", "", [("E1", "RJCT")])], {"reason": "FF01"}, ["E1", "M"], []),
        ("RJCT", [("B", "", [("E1", "")])], {"count": 1}, ["E1"], []),
        # The report leaves open whether there are more, or contradicts itself.
        ("", [("B", "RJCT", [("E1", "RJCT")])], {}, ["E1"], ["B"]),
        ("RJCT", [("B", "RJCT", [*ONE_OF_TWO, ("E3", "")])], {"count": 9}, ["E1"], ["B", "M"]),
        ("RJCT", [("B", "RJCT", []), ("C", "ACCP", [])], {"reason": "X"}, ["B"], ["M"]),
        # What has no id must not be taken for the batch or file around it.
        ("PART", [("B", "PART", [("NOTPROVIDED", "RJCT")])], {}, [], ["B"]),
        ("PART", [("", "RJCT", [])], {}, [], ["M"]),
    ],
)
def test_no_more_and_no_less_is_rejected_than_the_bank_says(
    read, status, batches, more, rejected, doubted
):
    report = read(pain002("M", DAY, status, batches, **more))
    assert (names(report.rejections), names(report.doubts)) == (rejected, doubted)


@pytest.mark.parametrize("status", ["RJCT", "PART"])
def test_counts_alone_reject_nothing(read, status):
    counts = "".join(
        tag("NbOfTxsPerSts", leaf("DtldNbOfTxs", 2), leaf("DtldSts", each))
        for each in ("ACCP", "RJCT")
    )
    report = read(pain002("M", DAY, status).replace("</GrpSts>", "</GrpSts>" + counts))
    assert (names(report.rejections), names(report.doubts)) == ([], ["M"])


def test_version_02_lists_payments_without_batches(read):
    payment = leaf("OrgnlPmtInfId", "B") + leaf("OrgnlEndToEndId", "E") + leaf("TxSts", "RJCT")
    end = "</OrgnlGrpInfAndSts>"
    report = read(pain002("M", DAY, "PART").replace(end, end + tag("TxInfAndSts", payment)))
    assert [each[2:5] for each in report.rejections] == [("M", "B", "E")]


def test_a_report_on_no_file_is_refused(read):
    with pytest.raises(InputError, match="line 3: CstmrPmtStsRpt needs one OrgnlGrpInfAndSts"):
        read(pain002("M", DAY, "RJCT").replace("OrgnlGrpInfAndSts", "Other"))


@pytest.mark.parametrize(
    ("reason", "is_duplicate"), [("DU01", True), ("AM05", True), ("AC01", False)]
)
def test_the_refusal_of_a_second_copy_is_marked(read, reason, is_duplicate):
    batches = [("B", "", [("E1", "RJCT")])]
    of_file = pain002("M", DAY, "RJCT", batches, reason=reason)
    of_payment = pain002("M", DAY, "RJCT", batches, count=2).replace("AC01", reason)
    for text in (of_file, of_payment):
        assert [each.is_duplicate for each in read(text).rejections] == [is_duplicate] * 2
