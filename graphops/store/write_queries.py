"""Every statement that writes a table of rows, by name.

Each runs once for each `i` in a batch, with a list per column. Parties arrive as node numbers,
which saves two index look-ups per row. The names are stored in a book's journal, so changing one
changes the schema version.
"""

_ROW = "UNWIND range(0, $rows - 1) AS i"
_PARTIES = f"{_ROW} MATCH (d) WHERE id(d) = $debtor[i] MATCH (c) WHERE id(c) = $creditor[i]"
_HOLDER = f"""
MATCH (c:Currency {{book: $book}}) WITH c, c.code AS code
{_ROW} WITH c, i WHERE $currency[i] = code
MATCH (e) WHERE id(e) = $entity[i]
"""
_RUN_AND_ENTITY = f"MATCH (r:Run {{id: $run_id}}) {_ROW} MATCH (e) WHERE id(e) = $entity[i]"
_EDGE = f"{_ROW} MATCH ()-[x]->() WHERE id(x) = $edge[i]"
_INVOICE = """
    id: $id[i], currency: $currency[i], amount_minor: $amount_minor[i], open_minor: $open_minor[i],
    hold: $hold[i], due_date: $due_date_dates[$due_date[i]], weight: $weight[i],
    arrival_date: $arrival_date_dates[$arrival_date[i]], arrival_period: $arrival_period[i],
    loaded_in_period: $loaded_in_period[i]
"""
_BALANCE = """
    cash_minor: $cash_minor[i], stated_minor: $stated_minor[i], min_cash_minor: $min_cash_minor[i]
"""
_AMOUNT = """
    currency: $currency[i], amount_minor: $amount_minor[i],
    amount: $amount_minor[i] / $units[$currency[i]]
"""

_FOR_EACH_ROW = {
    # Loading.
    "add_currencies": f"""
        {_ROW} CREATE (:Currency {{book: $book, code: $code[i], decimals: $decimals[i]}})
    """,
    "add_entities": f"{_ROW} CREATE (e:Entity {{book: $book, id: $name[i]}})",
    "add_unlisted_entities": f"{_ROW} CREATE (:Unlisted {{book: $book, id: $name[i]}})",
    "list_entities": f"""
        {_ROW} CALL {{ MATCH (e:Unlisted {{book: $book}}) REMOVE e:Unlisted SET e:Entity }}
    """,
    "add_invoices": f"{_PARTIES} CREATE (d)-[:OWES {{{_INVOICE}}}]->(c)",
    "update_invoices": f"{_EDGE} SET x += {{{_INVOICE}}}",
    "add_cash": f"{_HOLDER} CREATE (e)-[:HOLDS {{{_BALANCE}}}]->(c)",
    "restate_cash": f"{_EDGE} SET x += {{{_BALANCE}}}",
    "add_cash_flows": f"""
        {_HOLDER}
        CREATE (e)-[:EXPECTS {{amount_minor: $amount_minor[i], date: $date_dates[$date[i]],
            period: $period[i], loaded_in_period: $loaded_in_period[i], booked: false}}]->(c)
    """,
    "remove": f"{_EDGE} DELETE x",
    "advance_book": f"""
        {_ROW} MERGE (b:Book {{name: $book}}) SET b.version = $version[i], b.period = $period[i]
    """,
    # Publishing.
    "add_payments": f"""
        {_PARTIES}
        CREATE (d)-[:PAYS {{run_id: $run_id, period: $period[i], at: $times[$period[i] - 1],
            {_AMOUNT}}}]->(c)
    """,
    "add_set_offs": f"""
        {_PARTIES}
        CREATE (d)-[:SETS_OFF {{run_id: $run_id, liability_id: $id[i], at: $times[0],
            {_AMOUNT}}}]->(c)
    """,
    "add_injections": f"""
        {_RUN_AND_ENTITY}
        CREATE (r)-[:INJECTS {{period: $period[i], booked: false, {_AMOUNT}}}]->(e)
    """,
    "add_shortfalls": f"""
        {_RUN_AND_ENTITY}
        CREATE (r)-[:LEAVES_SHORT {{currency: $currency[i], unpaid_minor: $unpaid_minor[i],
            net_worth_minor: $net_worth_minor[i]}}]->(e)
    """,
    # Confirming.
    "settle_invoices": f"{_EDGE} SET x.open_minor = $open_minor[i]",
    "move_cash": f"{_EDGE} SET x.cash_minor = $cash_minor[i]",
    "open_accounts": f"""
        {_HOLDER}
        CREATE (e)-[:HOLDS {{cash_minor: $cash_minor[i], stated_minor: 0, min_cash_minor: 0}}]->(c)
    """,
    "mark_booked": f"{_EDGE} SET x.booked = true",
    "mark_confirmed": f"{_EDGE} SET x.confirmed_minor = $confirmed_minor[i]",
    "add_paid": f"""
        {_PARTIES}
        CREATE (d)-[:PAID {{run_id: $run_id[i], book_version: $book_version[i], period: $period[i],
            currency: $currency[i], amount_minor: $amount_minor[i], reference: $reference[i],
            whole_period: $whole_period[i]}}]->(c)
    """,
    "add_confirmation": f"""
        {_ROW} MATCH (r:Run {{id: $run_id[i]}})
        SET r.set_off_confirmed = true, r.confirmed_period = $confirmed_period[i]
        CREATE (r)-[:CONFIRMED]->(:Confirmation {{book: $book, run_id: $run_id[i],
            book_version: $book_version[i], by: $by[i], at: datetime($at[i]), what: $what[i],
            set_offs: $set_offs[i], payments: $payments[i], superseded: $superseded[i]}})
    """,
}

# A MATCH that finds nothing drops its row in silence, so each statement counts what it wrote.
STATEMENTS = {name: f"{body} RETURN count(*) AS written" for name, body in _FOR_EACH_ROW.items()}
STATEMENTS["add_entities"] += ", collect(id(e)) AS nodes"
