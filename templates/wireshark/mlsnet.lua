-- Shows the labels between switches by the names of one policy. Written by `mlsnet compile`.
--
--   tshark -X lua_script:mlsnet.lua -r link.pcap -Y 'mlsnet.category == "SSH"'
--
-- To keep it, copy it to Wireshark's personal Lua plugins folder.

local LATTICE = {{ "{:#010x}"|format(lattice) }}
local LABEL_BYTES = {{ label_bytes }}
local CATEGORY_BYTES = {{ category_bytes }}

local LEVELS = {
{%- for name in levels %}
    [{{ loop.index0 }}] = {{ name }},
{%- endfor %}
}

-- By bit, from the lowest.
local CATEGORIES = {
{%- for name in categories %}
    [{{ loop.index0 }}] = {{ name }},
{%- endfor %}
}

local SWITCHES = {
{%- for (hash, name) in switches %}
    ["{{ "{:012x}"|format(hash) }}"] = {{ name }},
{%- endfor %}
}

local label = Proto("mlsnet", "Multilevel-Security Label")
local fields = {
    lattice = ProtoField.uint32("mlsnet.lattice", "Lattice", base.HEX),
    level = ProtoField.uint8("mlsnet.level", "Level", base.DEC, LEVELS),
    level_name = ProtoField.string("mlsnet.level_name", "Level name"),
    categories = ProtoField.bytes("mlsnet.categories", "Categories"),
    category = ProtoField.string("mlsnet.category", "Category"),
    pair = ProtoField.uint32("mlsnet.pair", "Pair", base.HEX),
    waiver = ProtoField.uint64("mlsnet.waiver", "Waiver", base.HEX),
    route = ProtoField.uint64("mlsnet.route", "Route", base.HEX),
    links_left = ProtoField.uint16("mlsnet.links_left", "Links left"),
    rebuilt = ProtoField.bool("mlsnet.rebuilt", "Rebuilt by the higher host's switch"),
}
label.fields = fields

local short = ProtoExpert.new("mlsnet.short", "The label is cut short", expert.group.MALFORMED, expert.severity.ERROR)
local foreign = ProtoExpert.new(
    "mlsnet.foreign",
    "The label is from a policy with other levels or categories",
    expert.group.UNDECODED,
    expert.severity.WARN
)
label.experts = { short, foreign }

local ipv4, ipv6 = Dissector.get("ip"), Dissector.get("ipv6")
local destination_mac = Field.new("eth.dst")

local function category_names(bytes)
    local names = {}
    for index = 0, CATEGORY_BYTES - 1 do
        local byte = bytes:get_index(CATEGORY_BYTES - 1 - index)
        for number = 8 * index, 8 * index + 7 do
            if byte % 2 == 1 then
                names[#names + 1] = CATEGORIES[number] or ("bit " .. number)
            end
            byte = math.floor(byte / 2)
        end
    end
    return names
end

function label.dissector(frame, packet, tree)
    packet.cols.protocol = "MLSNET"
    local root = tree:add(label, frame(0, math.min(frame:len(), LABEL_BYTES)))
    if frame:len() < LABEL_BYTES then
        root:add_proto_expert_info(short)
        return
    end

    local offset = 0
    local function take(field, length)
        local range = frame(offset, length)
        offset = offset + length
        return range, root:add(field, range)
    end

    -- Under another lattice the same numbers have other names, and the header may be wider.
    if take(fields.lattice, 4):uint() ~= LATTICE then
        root:add_proto_expert_info(foreign)
        packet.cols.info = "Label from another policy"
        return
    end
    local level, level_item = take(fields.level, 1)
    local level_name = LEVELS[level:uint()] or ("level " .. level:uint())
    level_item:add(fields.level_name, level, level_name):set_generated()

    local categories, categories_item = take(fields.categories, CATEGORY_BYTES)
    local names = category_names(categories:bytes())
    for _, name in ipairs(names) do
        categories_item:add(fields.category, categories, name):set_generated()
    end
    take(fields.pair, 4)
    take(fields.waiver, 8)
    take(fields.route, 8)
    take(fields.links_left, 2)

    -- Between switches the destination MAC is 0, or 1 on a segment of a `control` back channel.
    local destination = destination_mac()
    if destination and destination.range:uint64() == UInt64(1) then
        root:add(fields.rebuilt, true):set_generated()
    end

    root:append_text(", " .. level_name .. " [" .. table.concat(names, ", ") .. "]")
    if frame:len() > LABEL_BYTES then
        local ip = frame(LABEL_BYTES, 1):bitfield(0, 4) == 6 and ipv6 or ipv4
        ip:call(frame(LABEL_BYTES):tvb(), packet, tree)
    end
    packet.cols.info:prepend("[" .. level_name .. "] ")
end

local probe = Proto("mlsnet_probe", "Link Probe of mlsnet")
local sender = ProtoField.string("mlsnet_probe.sender", "Sending switch")
probe.fields = { sender }

function probe.dissector(frame, packet, tree)
    if frame:len() < 6 then
        return 0
    end
    local hash = frame(0, 6):bytes():tohex(true)
    local name = SWITCHES[hash] or hash
    tree:add(probe, frame()):add(sender, frame(0, 6), name)
    packet.cols.protocol = "MLSNET"
    packet.cols.info = "Link probe from " .. name
end

local ethertypes = DissectorTable.get("ethertype")
ethertypes:add({{ "{:#06X}"|format(label_ethertype) }}, label)
ethertypes:add({{ "{:#06X}"|format(probe_ethertype) }}, probe)
