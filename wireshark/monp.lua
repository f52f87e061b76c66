-- A Wireshark dissector for MONP, the MCPTT Off-Network Protocol (3GPP TS 24.379 clause 15 and annex I).
-- Copy it to ~/.local/lib/wireshark/plugins/, or run `tshark -X lua_script:monp.lua`.
--
-- It has no bit operations and no division, since those differ between Lua 5.2 and 5.4.

local monp = Proto("monp", "MCPTT Off-Network Protocol")

local DEFAULT_PORTS = "8809"
monp.prefs.ports = Pref.range("UDP ports", DEFAULT_PORTS, "The ports that carry MONP", 65535)

local END_OF_TYPE = { "call_id", "change_time", "changed_by", "group", "originator" }
local PARTIES = { "call_id", "caller", "callee" }
local ALERT_REPLY = { "group", "originator", "sender" }
local GROUP_CALL_TYPES = { [1] = true, [3] = true, [4] = true }

local LOCATION = { [0x78] = "location" }
-- Some implementations read the standard's "80" and "81" as decimal, and send 0x50 and 0x51.
local FLAGS = { [0x80] = "confirm", [0x81] = "probe_response", [0x50] = "confirm", [0x51] = "probe_response" }

-- The mandatory elements stand in the order in which they travel.
local MESSAGES = {
    [0x01] = { name = "GROUP CALL PROBE", elements = { "group" } },
    [0x02] = {
        name = "GROUP CALL ANNOUNCEMENT",
        elements = {
            "call_id", "call_type", "refresh_interval", "start_time", "change_time", "group", "sdp",
            "originator", "changed_by",
        },
        call_types = GROUP_CALL_TYPES,
        optional = FLAGS,
    },
    [0x03] = {
        name = "GROUP CALL ACCEPT",
        elements = { "call_id", "call_type", "group", "sender" },
        call_types = GROUP_CALL_TYPES,
    },
    [0x04] = { name = "GROUP CALL EMERGENCY END", elements = END_OF_TYPE },
    [0x05] = { name = "GROUP CALL IMMINENT PERIL END", elements = END_OF_TYPE },
    [0x06] = {
        name = "GROUP CALL BROADCAST",
        elements = { "call_id", "call_type", "originator", "group", "sdp" },
        call_types = { [2] = true },
    },
    [0x07] = { name = "GROUP CALL BROADCAST END", elements = { "call_id", "group", "originator" } },
    [0x08] = {
        name = "PRIVATE CALL SETUP REQUEST",
        elements = { "call_id", "mode", "call_type", "caller", "callee", "sdp" },
        call_types = { [5] = true, [6] = true },
        optional = LOCATION,
    },
    [0x09] = { name = "PRIVATE CALL RINGING", elements = PARTIES },
    [0x0a] = { name = "PRIVATE CALL ACCEPT", elements = { "call_id", "caller", "callee", "sdp" } },
    [0x0b] = { name = "PRIVATE CALL REJECT", elements = { "call_id", "reason", "caller", "callee" } },
    [0x0c] = { name = "PRIVATE CALL RELEASE", elements = PARTIES },
    [0x0d] = { name = "PRIVATE CALL RELEASE ACK", elements = PARTIES },
    [0x0e] = { name = "PRIVATE CALL ACCEPT ACK", elements = PARTIES },
    [0x0f] = { name = "PRIVATE CALL EMERGENCY CANCEL", elements = PARTIES },
    [0x10] = { name = "PRIVATE CALL EMERGENCY CANCEL ACK", elements = PARTIES },
    [0x11] = {
        name = "GROUP EMERGENCY ALERT",
        elements = { "group", "originator", "organization" },
        optional = LOCATION,
    },
    [0x12] = { name = "GROUP EMERGENCY ALERT ACK", elements = ALERT_REPLY },
    [0x13] = { name = "GROUP EMERGENCY ALERT CANCEL", elements = ALERT_REPLY },
    [0x14] = { name = "GROUP EMERGENCY ALERT CANCEL ACK", elements = ALERT_REPLY },
    [0x15] = { name = "MCDATA MESSAGE CARRIER", is_carrier = true },
    [0x16] = { name = "MCVIDEO MESSAGE CARRIER", is_carrier = true },
}

local CALL_TYPES = {
    "basic group call", "broadcast group call", "emergency group call", "imminent peril group call",
    "private call", "emergency private call",
}
local MODES = { [0] = "automatic", "manual" }
local REASONS = { [0] = "reject", "media failure", "busy", "E2E security context failure", "failed" }

-- One with no size has a two-octet length before it. `info` is how the Info column shows it.
local ELEMENTS = {
    call_id = { label = "Call identifier", size = 2, info = "call %s" },
    call_type = { label = "Call type", size = 1, names = CALL_TYPES, info = "%s" },
    mode = { label = "Commencement mode", size = 1, names = MODES, info = "%s" },
    reason = { label = "Reason", size = 1, names = REASONS, info = "%s" },
    refresh_interval = { label = "Refresh interval (ms)", size = 2 },
    start_time = { label = "Call start time", size = 5 },
    change_time = { label = "Last call type change time", size = 5 },
    group = { label = "Group ID", info = "%s" },
    sdp = { label = "SDP" },
    originator = { label = "Originating user ID", is_user = true, info = "originator %s" },
    changed_by = { label = "Last user to change call type", is_user = true },
    sender = { label = "Sending user ID", is_user = true, info = "from %s" },
    caller = { label = "Caller's user ID", is_user = true, info = "caller %s" },
    callee = { label = "Callee's user ID", is_user = true, info = "callee %s" },
    organization = { label = "Organization name", may_be_empty = true },
}

local message_names = {}
for code, message in pairs(MESSAGES) do
    message_names[code] = message.name
end

local fields = {
    type = ProtoField.uint8("monp.type", "Message type", base.HEX, message_names),
    user = ProtoField.string("monp.user", "Any user ID"),
    confirm = ProtoField.none("monp.confirm", "Confirm mode indication"),
    probe_response = ProtoField.none("monp.probe_response", "Probe response"),
    location = ProtoField.string("monp.location", "User location"),
    location_octets = ProtoField.bytes("monp.location_octets", "Octets"),
    unknown = ProtoField.uint8("monp.unknown_element", "Unknown element", base.HEX),
    carried = ProtoField.bytes("monp.carried", "Carried message"),
    label = ProtoField.bytes("monp.label", "Label"),
    key = ProtoField.bytes("monp.key", "Key ID"),
    session = ProtoField.bytes("monp.session", "Session"),
    counter = ProtoField.uint64("monp.counter", "Counter"),
}
for key, element in pairs(ELEMENTS) do
    local filter = "monp." .. key
    if element.size == 5 then
        fields[key] = ProtoField.absolute_time(filter, element.label, base.UTC)
    elseif element.size == 2 then
        fields[key] = ProtoField.uint16(filter, element.label, base.DEC)
    elseif element.size == 1 then
        fields[key] = ProtoField.uint8(filter, element.label, base.DEC, element.names)
    else
        fields[key] = ProtoField.string(filter, element.label)
    end
end
monp.fields = fields

local function problem(key, summary, group, severity)
    return ProtoExpert.new("monp." .. key, summary, expert.group[group], expert.severity[severity])
end
local problems = {
    truncated = problem("truncated", "A mandatory element is cut short", "MALFORMED", "ERROR"),
    empty = problem("empty", "A mandatory element is empty", "MALFORMED", "ERROR"),
    reserved = problem("reserved", "A value is reserved, or wrong for this message", "PROTOCOL", "WARN"),
    ignored = problem("ignored", "An optional element is cut short or repeated", "PROTOCOL", "WARN"),
    decimal_iei = problem("decimal_iei", "The identifier was read as decimal by its sender", "PROTOCOL", "NOTE"),
    snapped = problem("snapped", "The capture's snap length cut the message", "UNDECODED", "NOTE"),
}
monp.experts = problems

local udp_ports = DissectorTable.get("udp.port")
local sdp = Dissector.get("sdp")
local rtcp = Dissector.get("rtcp")

-- One message as it is read. Every range is checked here first, since a bad one is a Lua error.
local Reader = {}
Reader.__index = Reader

-- The next `size` octets, or nil.
function Reader:take(size)
    self.wanted = self.offset + size
    if self.wanted > self.tvb:len() then
        return nil
    end
    self.offset = self.wanted
    return self.tvb(self.offset - size, size)
end

-- The value after a length of `size` octets, or nil.
function Reader:take_counted(size)
    local length = self:take(size)
    return length and self:take(length:uint())
end

function Reader:since(start)
    return self.tvb(start, self.offset - start)
end

function Reader:say(words)
    self.info[#self.info + 1] = words
end

function Reader:complain(item, kind, words)
    item:add_proto_expert_info(problems[kind], words)
    self:say("[" .. words .. "]")
end

-- After a `take` that failed. The fault is the capture's if the packet itself was long enough.
function Reader:ran_out(kind, label)
    if self.wanted <= self.tvb:reported_len() then
        self:complain(self.tree, "snapped", label .. " not captured")
    else
        self:complain(self.tree, kind, label .. " cut short")
    end
end

local function text_of(range)
    return range:len() > 0 and range:string(ENC_UTF_8) or ""
end

function Reader:number(key, range)
    local element = ELEMENTS[key]
    if element.size == 5 then
        local seconds = range:range(0, 1):uint() * 4294967296 + range:range(1, 4):uint()
        self.tree:add(fields[key], range, NSTime.new(seconds, 0))
        return nil
    end
    local item, value = self.tree:add(fields[key], range), range:uint()
    if not element.names then
        return value
    elseif not element.names[value] then
        self:complain(item, "reserved", element.label .. " " .. value .. " is reserved")
    elseif key == "call_type" and not self.message.call_types[value] then
        self:complain(item, "reserved", element.label .. " " .. value .. " is wrong for this message")
    end
    return element.names[value]
end

function Reader:text(key, range, whole)
    local element, text = ELEMENTS[key], text_of(range)
    local item = self.tree:add(fields[key], whole, text)
    if range:len() == 0 then
        if not element.may_be_empty then
            self:complain(item, "empty", element.label .. " is empty")
        end
        return nil
    end
    if element.is_user then
        self.tree:add(fields.user, whole, text):set_hidden()
    elseif key == "sdp" then
        item:set_text("SDP: " .. range:len() .. " octets")
        self.sdp = range
    end
    return text
end

-- Returns whether the message goes on.
function Reader:mandatory(key)
    local element, start = ELEMENTS[key], self.offset
    local range, shown
    if element.size then
        range = self:take(element.size)
        shown = range and self:number(key, range)
    else
        range = self:take_counted(2)
        shown = range and self:text(key, range, self:since(start))
    end
    if not range then
        self:ran_out("truncated", element.label)
    elseif shown and element.info then
        self:say(element.info:format(shown))
    end
    return range ~= nil
end

-- The identifier tells the format (T, TLV-E or TLV) as in TS 24.007, so unknown elements can be skipped.
-- Returns whether the message goes on.
function Reader:optional(seen)
    local start, first = self.offset, self:take(1)
    local identifier = first and first:uint()
    local key = first and (self.message.optional or {})[identifier]
    local value = first
    if first and identifier < 0x80 and (key == nil or key == "location") then
        value = self:take_counted(identifier >= 0x78 and 2 or 1)
    end
    if not value then
        self:ran_out("ignored", "Optional element")
        return false
    end

    local whole = self:since(start)
    if not key then
        self.tree:add(fields.unknown, first):set_len(whole:len())
    elseif seen[key] then
        self.tree:add(whole, "Repeated element"):add_proto_expert_info(problems.ignored, "Only the first counts")
    elseif key == "location" then
        local item = self.tree:add(fields.location, whole, text_of(value))
        if value:len() > 0 then
            item:add(fields.location_octets, value)
            self:say('at "' .. text_of(value) .. '"')
        end
    else
        local item = self.tree:add(fields[key], whole)
        if identifier < 0x80 then
            item:add_proto_expert_info(problems.decimal_iei)
        end
        self:say((key:gsub("_", " ")))
    end
    seen[key or identifier] = true
    return true
end

function Reader:read()
    local code = self:take(1)
    if not code then
        return self:ran_out("truncated", "Message type")
    end
    local item = self.tree:add(fields.type, code)
    self.message = MESSAGES[code:uint()]
    if not self.message then
        return self:complain(item, "reserved", "Message type " .. code:uint() .. " is reserved")
    end
    self:say(self.message.name)
    self.tree:append_text(", " .. self.message.name)

    if self.message.is_carrier then
        if not self:take(1) then
            return self:ran_out("truncated", "Carried message")
        end
        return self.tree:add(fields.carried, self.tvb(1))
    end
    for _, key in ipairs(self.message.elements) do
        if not self:mandatory(key) then
            return
        end
    end
    local seen = {}
    while self.offset < self.tvb:reported_len() and self:optional(seen) do
    end
end

-- Wireshark's SDP dissector sets up the speech port as RTP, but does not know MCPTT's floor control line.
local floor_ports = {}

local function expect_floor_control(body)
    local port = tonumber(body:match("\nm=application (%d%d?%d?%d?%d?) %a+ MCPTT") or "0")
    if port > 0 and port <= 65535 and not udp_ports:get_dissector(port) then
        udp_ports:add(port, rtcp)
        floor_ports[#floor_ports + 1] = port
    end
end

-- Before each capture is read.
function monp.init()
    for _, port in ipairs(floor_ports) do
        udp_ports:remove(port, rtcp)
    end
    floor_ports = {}
end

-- tshark prints the Info column as it is, so a peer's C0 and C1 controls must not get into it.
local function printable(text)
    local function escape(character)
        return string.format("\\u%04x", character:byte(-1))
    end
    return (text:gsub("[^\32-\126\128-\255]", escape):gsub("\194[\128-\159]", escape))
end

-- mcpttd's envelope, which docs/security.md lays out.
local ENVELOPE, SHORTEST_ENVELOPE, CLEAR = 0xe501, 75, 26

local function show_envelope(tvb, pinfo, tree)
    tree:add(fields.label, tvb(2, 4))
    tree:add(fields.key, tvb(6, 4))
    tree:add(fields.session, tvb(10, 8))
    tree:add(fields.counter, tvb(18, 8))
    pinfo.cols.info = string.format("Protected, key %08x", tvb(6, 4):uint())
    return tvb:len()
end

function monp.dissector(tvb, pinfo, root)
    pinfo.cols.protocol = "MONP"
    if tvb:reported_len() >= SHORTEST_ENVELOPE and tvb:len() >= CLEAR and tvb(0, 2):uint() == ENVELOPE then
        return show_envelope(tvb, pinfo, root:add(monp, tvb()))
    end
    local reader = setmetatable({ tvb = tvb, offset = 0, info = {}, tree = root:add(monp, tvb()) }, Reader)
    reader:read()
    if reader.sdp then
        -- It reports a bad body itself, and then raises an error too.
        pcall(sdp.call, sdp, reader.sdp:tvb(), pinfo, root)
        expect_floor_control(reader.sdp:raw())
    end
    pinfo.cols.info = printable(table.concat(reader.info, ", "))
    return tvb:len()
end

local ports = DEFAULT_PORTS
udp_ports:add(ports, monp)

function monp.prefs_changed()
    if ports ~= "" then
        udp_ports:remove(ports, monp)
    end
    ports = tostring(monp.prefs.ports)
    if ports ~= "" then
        udp_ports:add(ports, monp)
    end
end
