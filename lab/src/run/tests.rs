//! What each step means, in the simulator.

use std::io;
use std::path::Path;

use super::*;
use crate::drill::look_up;

const CAST: &str = "radios chief engine1 medic\ntester ss\n";

/// The failure's report, and what the terminal showed.
fn run(text: &str, detail: Detail) -> (Option<String>, String) {
    let drill = Drill::parse(Path::new("x.drill"), text, &[]).unwrap_or_else(|report| panic!("{report}"));
    let mut shown = Vec::new();
    let failure =
        command::simulate(&drill, 1, &mut View::new(&drill, detail, &mut shown)).unwrap().failure_report();
    (failure, String::from_utf8(shown).unwrap())
}

#[track_caller]
pub(super) fn passes(steps: &str) {
    let (failure, ladder) = run(&format!("{CAST}{steps}"), Detail::Ladder);
    assert!(failure.is_none(), "{}\n{ladder}", failure.unwrap());
}

/// `line` counts from the first of the steps.
#[track_caller]
pub(super) fn fails(steps: &str, line: usize, seen: &str) {
    let report =
        run(&format!("{CAST}{steps}"), Detail::Nothing).0.unwrap_or_else(|| panic!("it passed:\n{steps}"));
    assert!(report.starts_with(&format!("x.drill:{}: ", line + 2)) && report.contains(seen), "{report}");
}

#[test]
fn a_failure_shows_its_line_what_was_expected_and_what_was_seen() {
    let text = format!(
        "{CAST}step Call\nchief call.start\nstep Check\nexpect chief, medic are emergency within 1s\nstep Never\nwait 1s"
    );
    let (failure, shown) = run(&text, Detail::Verdicts);
    let expected = "x.drill:6: failed at 1.000 s
  6 | expect chief, medic are emergency within 1s
  expected: within 1s, chief, medic are emergency
  seen:     at chief, fireground: basic call, started by chief 0 s ago [S3 T2]; nobody is talking [silence]
            at medic, fireground: basic call, started by chief 0 s ago [S3 T2]; nobody is talking [silence]";
    assert_eq!(failure.unwrap(), expected);
    assert_eq!(shown, "   0.00 s  done  1  Call\n   1.00 s  FAIL  2  Check\n");
}

#[test]
fn a_deadline_is_exact_and_a_timeout_is_a_failure() {
    passes("chief call.start\nexpect chief sends announcement within 150ms");
    fails(
        "chief call.start\nexpect chief sends announcement within 149ms",
        2,
        "at 0.000 s chief sent probe (4 times)",
    );
    passes("chief call.start\nexpect medic is S3 within 151ms");
    fails("chief call.start\nexpect medic is S3 within 150ms", 2, "at medic, fireground: no call [S1 T0]");
    fails(
        "deadline 100ms\nchief call.start\nexpect medic reports call.established",
        3,
        "medic reported nothing",
    );
}

#[test]
fn after_counts_from_the_action() {
    passes("wait 1s\nchief call.start\nwait 100ms\nexpect chief sends announcement after 150ms");
    fails("wait 1s\nchief call.start\nexpect chief sends announcement after 151ms", 3, "after 0.150 s");
}

#[test]
fn every_radio_must_meet_a_claim_unless_any_will_do() {
    fails("chief call.start\nexpect chief, medic send probe", 2, "medic sent nothing");
    passes("chief call.start\nexpect any of medic, chief sends probe\nexpect any is S2");
    fails(
        "chief call.start\nexpect any of medic, engine1 is S2 within 1s",
        2,
        "at engine1, fireground: basic call",
    );
}

#[test]
fn packets_and_each_radios_events_are_expected_in_order_and_used_once() {
    passes("chief call.start\nwait 1s\nexpect chief sends probe\nexpect chief sends announcement");
    fails(
        "chief call.start\nexpect chief sends announcement\nexpect chief sends probe",
        3,
        "last happened at 0.120 s",
    );
    fails(
        &format!("chief call.start\n{}", "expect chief sends probe\n".repeat(5)),
        6,
        "chief sent announcement",
    );
    passes("chief call.start\nexpect medic reports call.established\nexpect chief reports state to=S2");
    fails(
        "chief call.start\nexpect chief reports state to=S3\nexpect chief reports state to=S2",
        3,
        "last happened",
    );
}

#[test]
fn an_expectation_looks_back_to_the_last_run_of_actions_and_no_further() {
    passes("chief call.start\nstep Heading\nmedic alert.raise\nexpect chief reports state to=S2");
    fails(
        "chief call.start\nwait 1s\nmedic alert.raise\nexpect chief reports state to=S2",
        4,
        "last happened at 0.000 s",
    );
}

#[test]
fn a_list_may_come_in_any_order_and_each_line_needs_its_own_packet() {
    let list = |lines: &str| format!("chief call.start\nexpect in any order within 1s\n{lines}\nend");
    passes(&list("chief sends announcement\nmedic is S3\nchief sends probe\nchief is S2"));
    fails(&list("chief sends announcement\nchief sends announcement"), 4, "which met another line");
    fails(&list("medic is S6\nchief sends probe\nmedic is S4"), 3, "line 7 was not met either");
}

#[test]
fn a_broad_line_of_a_list_leaves_to_a_narrow_one_what_only_that_can_use() {
    passes(
        "medic alert.raise location=roof\nchief alert.raise\n\
         expect in any order within 1ms\nengine1 reports alert.raised\nengine1 reports alert.raised location=roof\nend",
    );
}

#[test]
fn never_fails_at_once_and_otherwise_takes_its_whole_time() {
    fails("chief call.start\nnever any sends announcement for 1h", 2, "failed at 0.150 s");
    fails("chief call.start\nnever chief sends probe for 1ms", 2, "at 0.000 s chief sent probe");
    fails("chief call.start\nnever for 1s\nmedic is S6\nmedic, engine1 are S3\nend", 4, "S3");
    fails("chief talk 1s\nnever medic hears chief for 1s", 2, "medic heard 0.02 s of chief");
    passes(
        "chief call.start\nnever chief sends announcement for 149ms\nexpect chief sends announcement within 1ms",
    );
}

#[test]
fn never_begins_where_the_step_before_it_ended() {
    passes("chief call.start\nexpect chief sends announcement\nnever chief sends announcement for 1s");
    passes("chief call.start\nwait 130ms\nnever chief sends probe for 1s");
    passes("chief call.start\nexpect chief is S3\nnever chief is S2 for 1s\nnever chief sends probe for 1s");
    fails(
        "chief call.start\nexpect chief sends announcement\nnever chief sends floor-granted for 1s",
        3,
        "at 0.150 s",
    );
}

#[test]
fn never_sees_a_state_that_lasts_no_time() {
    fails("chief call.start\nnever chief is has-permission for 1s", 2, "to=has-permission");
}

#[test]
fn fields_are_compared_with_names_numbers_lists_and_kept_values() {
    let alert = "medic alert.raise location=\"Floor 3\"\nexpect medic sends alert as first\n";
    passes(&format!(
        "{alert}expect chief shows alert.users.id=medic alert.users.count>=1 alert.users.location~floor call=none\n\
         expect medic shows alert.acknowledged_by.id!=ss alert.location=$first.location timers.tfe2<=5000\n\
         expect chief sends alert-ack originator=$first.originator sender=chief to=fireground dscp=40 hex~\"12 00\""
    ));
    fails(
        &format!("{alert}expect chief reports alert.raised location=\"floor 3\""),
        3,
        "with location=\"Floor 3\"",
    );
    fails(
        &format!("{alert}expect chief sends alert-ack sender=$first.originator"),
        3,
        "($first.originator is medic)",
    );
    fails(
        &format!("{alert}expect medic shows alert.acknowledged_by.count>2"),
        3,
        "shows alert.acknowledged_by.count=2",
    );
}

#[test]
fn radios_agree_only_on_a_value_that_they_all_have() {
    fails("expect all agree on call.id within 1s", 1, "chief shows call.id=none");
    fails(
        "partition chief\nchief call.start\nmedic call.start\nexpect all agree on call.originator",
        4,
        "engine1 shows call.originator=medic",
    );
}

#[test]
fn a_refusal_is_a_failure_unless_it_is_expected() {
    fails("chief call.downgrade", 1, "chief refused it as wrong-state");
    passes("all call.downgrade are refused\nchief call.downgrade is refused wrong-state");
    fails("chief call.downgrade is refused link-down", 1, "refused it as wrong-state");
    fails("chief call.start is refused", 1, "chief carried it out");
}

#[test]
fn talk_sends_all_its_speech_however_long_it_waits_and_then_lets_go() {
    passes(
        "set all group.max_hold=240ms\nchief talk 8s\nexpect medic hears chief\nengine1 talk mayday\n\
         expect engine1 reports floor.released sent=5020 unsent=none within 15s\nexpect medic hears 5020ms of engine1",
    );
    fails("chief talk 1s\nexpect medic hears 1020ms of anybody", 2, "medic heard 1.00 s of chief");
    fails("chief talk 1s\nexpect medic hears engine1", 2, "medic heard 1.00 s of chief");
}

#[test]
fn a_talker_whom_the_listener_cannot_name_is_still_known_to_the_lab() {
    passes(
        "drop every floor-taken\ndrop every floor-granted\nchief talk 1s\nexpect medic hears 500ms of chief\nexpect medic shows floor.talker=none",
    );
}

#[test]
fn faults_hit_only_their_paths() {
    passes(
        "cut from chief to medic\nchief alert.raise\nmedic alert.raise\nexpect chief reports alert.raised user=medic\nnever medic reports alert.raised user=chief for 9s",
    );
    passes(
        "partition chief from medic\nengine1 alert.raise\nchief alert.raise\nwait 1s\nexpect engine1 shows alert.acknowledged_by.count=2\nexpect chief shows alert.acknowledged_by.count=1",
    );
    passes(
        "delay 300ms to medic\nchief alert.raise\nexpect engine1 reports alert.raised within 1ms\nexpect medic reports alert.raised after 300ms within 300ms",
    );
    passes(
        "drop 2 alert to medic\nchief alert.raise\nexpect medic reports alert.raised after 100ms within 1s",
    );
    passes(
        "duplicate 100%\nss send probe\nwait 1s\nexpect medic shows packets.received=2\nclear\nss send probe\nwait 1s\nexpect medic shows packets.received=3",
    );
}

#[test]
fn a_stopped_talker_frees_the_floor_and_a_killed_one_cannot() {
    let talking = "chief talk 9s\nexpect medic hears chief\n";
    passes(&format!(
        "{talking}chief stop\nexpect chief sends floor-release\nexpect all are silence within 1ms"
    ));
    passes(&format!(
        "{talking}chief kill\nnever chief sends anything for 3s\nexpect medic is has-no-permission"
    ));
}

#[test]
fn a_wrong_clock_shows_in_a_radios_stamps_and_outlasts_a_restart() {
    passes(
        "chief clock -1h\nchief clock -1h\nchief restart\nchief call.start\n\
         expect chief sends announcement start_time>=now-7201s start_time<=now-2h",
    );
    passes(
        "chief clock 2038-01-19T03:14:08Z\nchief call.start\nexpect chief sends announcement start_time=2147483648",
    );
}

#[test]
fn a_tester_makes_a_private_call_over_ipv6_and_sends_what_no_radio_would() {
    passes(
        "set all group.address=ff05::80:1\nss send private-setup-request to=medic call_id=7 type=emergency\n\
         expect medic sends private-accept to=ss call_id=7 caller=ss callee=medic address=2001:db8::3\n\
         ss send private-accept-ack to=medic call_id=7\nexpect medic is P4 Q2 peer=ss\n\
         ss talk 200ms peer=medic\nexpect medic hears 200ms of ss\n\
         ss send raw hex=\"02 00\"\nss send raw hex=15\nexpect all show packets.malformed=1 packets.foreign=1",
    );
}

#[test]
fn letter_case_spacing_and_line_ends_do_not_matter() {
    let text = "RADIOS Chief , Medic\r\nSet ALL Group.Confirm = TRUE\r\n\tCHIEF  Call.Start Type = Emergency\r\n\
                Loss 0 %\rExpect\u{a0}MEDIC Sends ACCEPT Type=EMERGENCY sender=MEDIC WITHIN 1S  # so\r\n";
    assert_eq!(run(text, Detail::Nothing).0, None);
}

#[test]
fn the_ladder_marks_losses_and_sums_up_copies() {
    let text = "radios a b c\ndrop 1 probe to a\nb call.start\nwait 130ms\nc call.start peer=b\nexpect all agree on profile";
    let expected = " time      a          b          c
> drop 1 probe to a
> b call.start
 0.00      x----------o---------->  PROBE
 0.04      <----------o---------->  PROBE
 0.12      <----------o---------->    PROBE, 2 more
> c call.start peer=b
 0.13                 <----------o  PRIVATE SETUP REQUEST call ";
    let shown = run(text, Detail::Ladder).1;
    assert!(shown.starts_with(expected), "{shown}");
}

/// Otherwise a drill could test a field that no radio has.
#[test]
fn every_field_of_the_status_that_a_drill_may_name_is_one_of_the_apis() {
    let text = "radios a b c\nset a group.queue=4 cell_broadcast.listen=127.0.0.1:4729\ncell warn x\nwait 3s\n\
                a alert.raise location=x\nb alert.raise location=y\nb talk 9s\n\
                expect a is has-no-permission\na talk 1s\nc talk 1s\nb call.start peer=a location=z\n\
                expect a,c are queued\nc broadcast.start\nwait 100ms\nc link down";
    let drill = Drill::parse(Path::new("x"), text, &[]).unwrap();
    let mut stage = crate::stage::Simulator::new(drill.setups.clone(), 1, None);
    let record =
        play(&drill, &mut stage, Venue::Simulator, 1, &mut View::new(&drill, Detail::Nothing, io::sink()));
    assert_eq!(record.unwrap().failure_report(), None);
    for is_peer in [false, true] {
        let mut all = Vec::new();
        for snapshot in (0..3).map(|radio| stage.status(radio).unwrap()) {
            use mcptt_protocol::api::Outcome;
            let groups = snapshot.groups.iter().cloned().map(Outcome::Group).filter(|_| !is_peer);
            let peers = snapshot.private_calls.iter().cloned().map(Outcome::Peer).filter(|_| is_peer);
            all.extend(groups.chain(peers).map(|outcome| status::status_fields(&snapshot, &outcome)));
        }
        let absent_here = if is_peer { &["floor.talker", "floor.position", "link.reason"][..] } else { &[] };
        for field in crate::drill::status_fields(is_peer).map(|field| field.trim_end_matches(['#', '?'])) {
            let is_there = |fields| {
                let value = look_up(fields, field);
                value.as_array().map_or(!value.is_null(), |items| items.iter().any(|item| !item.is_null()))
            };
            let is_empty_list = is_peer && field == "floor.queue";
            assert!(all.iter().any(is_there) || absent_here.contains(&field) || is_empty_list, "{field}");
        }
    }
}

#[test]
fn the_drills_in_the_manual_pass() {
    let pages = [
        include_str!("../../../README.md"),
        include_str!("../../../docs/drills.md"),
        include_str!("../../../docs/cell-broadcast.md"),
    ]
    .concat();
    let drills: Vec<&str> =
        pages.split("```drill\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(drills.len() >= 6);
    drills.iter().for_each(|drill| assert_eq!(run(drill, Detail::Nothing).0, None, "{drill}"));
}

#[test]
fn a_never_sees_what_an_expect_would_however_it_is_written() {
    let alert = "chief alert.raise location=007\nexpect chief sends alert as first\n";
    for test in ["user=\"chief\"", "location=007", "group=$first.group", "user~chief"] {
        fails(
            &format!("{alert}never medic reports alert.raised {test} for 1s"),
            3,
            "medic reported alert.raised",
        );
    }
    fails("chief call.start\nnever chief sends probe group=\"fireground\" for 1s", 2, "chief sent probe");
    fails("chief call.start\nexpect all agree on alert.users.id", 2, "alert.users.id=none");
}

#[test]
fn never_sees_several_states_that_hold_together_for_no_time() {
    let flicker = "ss send announcement\nexpect medic is in-call\nss send announcement type=emergency change_time=now+1s\n\
                   ss send emergency-end change_time=now+2s\n";
    fails(&format!("{flicker}never medic is S3 T1 for 1s"), 5, "to=T1");
    passes(&format!("{flicker}never medic is T1 has-permission for 1s"));
    // Neither another radio's states count, nor those from before a restart.
    passes(&format!("chief alert.raise\n{flicker}never medic is T1 E2 for 1s"));
    passes(&format!(
        "set all profile=strict\nmedic broadcast.start\nmedic restart\n{flicker}never medic is T1 B2 for 1s"
    ));
    fails(&format!("medic alert.raise\nchief restart\n{flicker}never medic is T1 E2 for 1s"), 7, "to=T1");
    fails(&format!("{flicker}expect medic is emergency within 1s"), 5, "basic call");
}

#[test]
fn now_is_the_time_of_the_packet_and_a_testers_own_can_be_kept() {
    passes(
        "chief call.start\nwait 5s\nexpect chief sends announcement start_time>=now-1s start_time<=now as call\n\
         ss send announcement call_id=$call.call_id start_time=$call.start_time originator=chief type=emergency as own\n\
         expect all are emergency\nss send probe\nexpect any sends announcement change_time=$own.change_time changed_by=ss",
    );
}

#[test]
fn hears_tells_groups_peers_and_broadcasts_apart() {
    let groups = "group one\ngroup two\n";
    passes(&format!(
        "{groups}chief talk 1s group=two\nexpect all hear chief group=two broadcast=false\nnever any hears chief group=one for 2s"
    ));
    fails("chief talk 1s\nexpect medic hears chief peer=chief", 2, "heard nothing");
    fails("chief talk 1s\nexpect medic hears chief broadcast=true", 2, "heard nothing");
}

#[test]
fn of_two_unnamed_talkers_who_say_the_same_the_one_that_is_played_is_credited() {
    passes(
        "medic call.start\nwait 1s\ncut between chief and engine1\ndrop every floor-request\ndrop every floor-taken\n\
         chief talk 2s\nengine1 talk 2s\nexpect medic hears 2s of chief\nexpect medic shows floor.talker=none",
    );
}

#[test]
fn a_failure_says_what_became_of_the_talker_and_of_a_private_call() {
    passes("chief talk 20s\nexpect medic hears 20s of chief");
    fails("chief talk 40s\nexpect medic hears 40s of chief", 2, "chief was told: fireground: floor lost");
    fails("chief talk 9s\nexpect medic hears 9s of chief within 1s", 2, "a longer within");
    let ringing = "chief call.start peer=medic mode=manual\nexpect medic is ringing peer=chief\n";
    fails(&format!("{ringing}medic call.accept"), 3, "add peer=chief");
    fails(&format!("{ringing}expect medic is in-call"), 3, "add peer=chief");
}

#[test]
fn the_end_of_a_long_delay_holds_up_no_later_packet() {
    for end in ["clear", "delay 1ms"] {
        passes(&format!(
            "delay 30s\nchief call.start\nwait 100ms\n{end}\nchief alert.raise\nexpect medic reports alert.raised within 1ms"
        ));
    }
}

#[test]
fn shows_is_about_the_first_group_or_the_one_that_is_named() {
    passes(
        "group one\ngroup two\nchief call.start group=two\nexpect medic shows state=S3 floor.queue=none group=two\n\
         expect medic shows state=S1\nnever medic shows state=S3 group=one for 1s\nnever medic shows link.up=false for 1s\n\
         expect chief, medic agree on call.id group=two",
    );
}

#[test]
fn a_quoted_setting_is_text_even_if_it_looks_like_a_number() {
    passes(
        "set chief user.organization=\"112\"\nchief alert.raise\nexpect medic reports alert.raised organization=112",
    );
}

#[test]
fn a_testers_speech_is_paced_and_numbered_as_a_radios_is() {
    passes(
        "ss send announcement\nss talk 1s\nnever medic hears 520ms of ss for 500ms\nexpect medic hears 1s of ss within 500ms\n\
         never medic shows packets.speech_heard>50 for 1s",
    );
}

#[test]
fn speech_for_an_attached_radio_is_handed_over_no_further_ahead_than_it_can_hold() {
    let text = "radios a b\nset a group.max_hold=300ms\na talk 2s\nexpect a reports floor.released sent=2000";
    let drill = Drill::parse(Path::new("x"), text, &[]).unwrap();
    let mut stage = crate::stage::Simulator::new(drill.setups.clone(), 1, None);
    let record =
        play(&drill, &mut stage, Venue::Attached, 1, &mut View::new(&drill, Detail::Nothing, io::sink()));
    assert_eq!(record.unwrap().failure_report(), None);
}
