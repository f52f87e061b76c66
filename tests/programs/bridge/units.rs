//! The bridge's units. The package's tests give them to `systemd-analyze`.

const UNIT: &str = include_str!("../../../systemd/mcptt-radio.service");
const TEMPLATE: &str = include_str!("../../../systemd/mcptt-radio@.service");

#[test]
fn the_template_is_the_unit_with_a_name_and_each_unkeys_with_the_settings_that_it_ran_with() {
    let unnamed = TEMPLATE
        .replace("/%i.toml", "/radio.toml")
        .replace(" (%i)", "")
        .replace("@%i", "")
        .replace("-%i", "");
    assert_eq!(unnamed, UNIT);
    for unit in [UNIT, TEMPLATE] {
        let command = |key: &str| unit.lines().find_map(|line| line.strip_prefix(key)).unwrap();
        assert_eq!(command("ExecStopPost="), format!("{} --unkey", command("ExecStart=")));
    }
}
