//! A daemon with nothing to do does not wake.

use std::fs;

use crate::support::*;

/// What could wake it with no input: a timerfd that is set, or a wait that has a timeout. `None` while it runs.
fn has_timer(daemon: &Process) -> Option<bool> {
    let (process, before) = (format!("/proc/{}", daemon.id()), daemon.wake_ups());
    let mut descriptors =
        fs::read_dir(format!("{process}/fdinfo")).unwrap().map(|entry| entry.unwrap().path());
    let is_set = descriptors.any(|path| {
        fs::read_to_string(path)
            .is_ok_and(|info| info.contains("it_value:") && !info.contains("it_value: (0, 0)"))
    });
    // The system call's number, and then its arguments. The fourth of `epoll_wait` is the timeout, and -1 is none.
    let call = fs::read_to_string(format!("{process}/syscall")).unwrap();
    let has_timeout = !call.split(' ').nth(4)?.ends_with("ffffffff");
    (daemon.wake_ups() == before).then_some(is_set || has_timeout)
}

#[track_caller]
fn await_timer(radio: &Radio, has_one: bool) {
    eventually(&format!("has a timer: {has_one}"), || (has_timer(&radio.daemon)? == has_one).then_some(()));
}

#[test]
fn no_timer_runs_before_a_call_or_after_it() {
    in_lab(|lab| {
        let host = lab.add_host();
        let settings =
            format!("timers.tfg5 = \"100ms\"\n{}rtp_in = \"{}\"", fireground(), lab.free_port(host));
        let mut radio = lab.radio_on(host, "chief", &settings);
        radio.await_link(true);
        let mut subscriber = radio.connect();
        subscriber.call("subscribe", json!({}));
        await_timer(&radio, false);

        radio.act("floor.request", "");
        subscriber.event("floor.granted");
        await_timer(&radio, true);
        radio.act("call.release", "");
        radio.await_states(&["S1 T0"]);
        await_timer(&radio, false);
    });
}

#[test]
fn a_radio_that_is_told_to_rejoin_wakes_for_that() {
    in_lab(|lab| {
        await_timer(&lab.radio("chief", &format!("network.rejoin_interval = \"1h\"\n{}", fireground())), true)
    });
}
