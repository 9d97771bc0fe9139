-- gpuhdr's plugin for darktable.
-- `gpuhdr darktable` writes this file, and `gpuhdr darktable --remove` takes it out.
-- It asks `gpuhdr batch --dry-run --json` for the selection's brackets, and runs `gpuhdr merge --json` on each.

local dt = require "darktable"
if not dt.configuration.has_gui then return end

local PYTHON, BRIDGE = "@PYTHON@", "@BRIDGE@"
local IS_WINDOWS = dt.configuration.running_os == "windows"
local SEPARATOR = IS_WINDOWS and "\\" or "/"
local RESULT_VERSION = 1

-- JSON, as gpuhdr prints it: ASCII, and with a byte of a name that is not UTF-8 as a lone surrogate.

local ESCAPES = { b = "\b", f = "\f", n = "\n", r = "\r", t = "\t" }

local function parse_string(text, at)
  local parts = {}
  while true do
    local plain, mark, after = text:match('^([^"\\]*)(.)()', at)
    parts[#parts + 1] = plain
    if mark == '"' then return table.concat(parts), after end
    local letter = text:sub(after, after)
    at = after + 1
    if letter == "u" then
      local code = tonumber(text:sub(at, at + 3), 16)
      at = at + 4
      if code >= 0xD800 and code < 0xDC00 then
        code, at = 0x10000 + (code - 0xD800) * 0x400 + tonumber(text:sub(at + 2, at + 5), 16) - 0xDC00, at + 6
      end
      parts[#parts + 1] = (code >= 0xDC80 and code <= 0xDCFF) and string.char(code - 0xDC00) or utf8.char(code)
    else
      parts[#parts + 1] = ESCAPES[letter] or letter
    end
  end
end

-- Returns the value at that place, and the place after it. null is nil.
local function parse_json(text, at)
  at = text:find("[^%s,:]", at)
  local first = text:sub(at, at)
  if first == '"' then return parse_string(text, at + 1) end
  if first ~= "[" and first ~= "{" then
    local word, after = text:match("^([%w.+-]+)()", at)
    return tonumber(word) or ({ ["true"] = true, ["false"] = false })[word], after
  end
  local items = {}
  at = at + 1
  while not text:find("^%s*[%]}]", at) do
    local key = #items + 1
    if first == "{" then key, at = parse_json(text, at) end
    items[key], at = parse_json(text, at)
  end
  return items, text:find("[%]}]", at) + 1
end

-- Running a command. bridge.py explains the files.

local function read_file(path)
  local file = io.open(path, "rb")
  if not file then return nil end
  local content = file:read("a")
  file:close()
  return content
end

local function write_file(path, content)
  local file = assert(io.open(path, "wb"))
  file:write(content)
  file:close()
end

local function exists(path)
  local file = io.open(path, "rb")
  return file ~= nil and file:close()
end

local function quoted(word)
  return IS_WINDOWS and '"' .. word .. '"' or "'" .. word:gsub("'", "'\\''") .. "'"
end

-- The work in hand: its `job` in darktable, its `request` file, its `title`, whether it `is_cancelled`,
-- and at last its `ending`.
local running = nil

local function run_gpuhdr(words)
  local request, preset = os.tmpname(), dt.preferences.read("gpuhdr", "preset", "string")
  if preset ~= "" then table.insert(words, 2, "--preset=" .. preset) end
  write_file(request, table.concat(words, "\0") .. "\0--json\0--quiet\0")
  running.request = request
  local command = table.concat({ quoted(PYTHON), quoted(BRIDGE), quoted(request), "2>" .. quoted(request .. ".log") }, " ")
  dt.control.execute(IS_WINDOWS and '"' .. command .. '"' or command)
  running.request = nil
  local printed, log = read_file(request .. ".json"), read_file(request .. ".log") or ""
  for _, ending in ipairs { "", ".json", ".log", ".stage", ".cancel" } do os.remove(request .. ending) end
  local result = printed and parse_json(printed, 1)
  if result and result.version == RESULT_VERSION then return result end
  local cause = log:match("([^\r\n]+)%s*$") or "it stopped without a word"
  return { error = "gpuhdr did not run (" .. cause .. "); try `gpuhdr darktable` again", warnings = {} }
end

local function cancel()
  if not running then return end
  running.is_cancelled = true
  if running.request then write_file(running.request .. ".cancel", "") end
end

-- The panel.

local as_one = dt.new_widget("check_button") {
  label = "the selection is one bracket",
  tooltip = "otherwise its brackets are found by their times and exposures",
  value = false,
}
local status = dt.new_widget("label") { label = "", halign = "start", ellipsize = "end" }
local messages = dt.new_widget("text_view") { text = "", editable = false, visible = false }
local button

local function report(line)
  if not utf8.len(line) then line = line:gsub("[\128-\255]", "?") end
  dt.print_log("gpuhdr: " .. line)
  if not messages.text:find(line, 1, true) then
    messages.text, messages.visible = messages.text .. line .. "\n", true
  end
  return line
end

-- Merging.

local function path_of(image) return image.path .. SEPARATOR .. image.filename end

local function append(list, more) return table.move(more, 1, #more, #list + 1, list) end

-- Lists of paths, folder by folder. Frames in which no bracket is found are one, since the user chose them.
local function find_brackets(images)
  local folders, order, seen, brackets = {}, {}, {}, {}
  for _, image in ipairs(images) do
    if not folders[image.path] then folders[image.path], order[#order + 1] = {}, image.path end
    if not seen[path_of(image)] then table.insert(folders[image.path], path_of(image)) end
    seen[path_of(image)] = true
  end
  local loose, skipped = {}, {}
  for _, folder in ipairs(order) do
    local unused = folder .. SEPARATOR .. ".gpuhdr-plan"
    local words = { "batch", folder, "--dry-run", "-o", unused, as_one.value and "--by-folder" or "--no-by-folder", "--only" }
    local plan = run_gpuhdr(append(words, folders[folder]))
    if plan.error then return nil, plan.error end
    for _, bracket in ipairs(plan.brackets) do table.insert(brackets, bracket.inputs) end
    for _, skip in ipairs(plan.skipped) do
      table.insert(skipped, skip)
      if skip.reason:find("^single shot") or skip.reason:find("burst") then table.insert(loose, skip.path) end
    end
  end
  if #brackets == 0 and #loose > 1 then return { loose } end
  for _, skip in ipairs(skipped) do
    report(skip.path:match("[^/\\]*$") .. " is left out: " .. skip.reason:gsub(";.*", ""))
  end
  return brackets
end

local function free_name(first_frame)
  local stem, copy = first_frame:gsub("%.[^./\\]*$", "") .. "-hdr", 1
  local name = stem .. ".dng"
  while exists(name) or exists(name .. ".xmp") do
    copy = copy + 1
    name = stem .. "-" .. copy .. ".dng"
  end
  return name
end

-- The result leads one group with its frames, and with whatever they were grouped with.
local function import_and_group(path, frames, images)
  local merged, is_frame = dt.database.import(path), {}
  for _, frame in ipairs(frames) do is_frame[frame] = true end
  for _, image in ipairs(images) do
    if is_frame[path_of(image)] then
      for _, member in ipairs(image:get_group_members()) do
        if member ~= merged then member:group_with(merged) end
      end
    end
  end
  merged:make_group_leader()
end

-- Returns the closing line.
local function merge_all(images)
  local brackets, problem = find_brackets(images)
  if running.is_cancelled then return "cancelled" end
  if not brackets then return report(problem) end
  local merged = 0
  for number, frames in ipairs(brackets) do
    running.title = string.format("bracket %d of %d", number, #brackets)
    local output = free_name(frames[1])
    local result = run_gpuhdr(append({ "merge", "--compression", "zip", "-o", output }, frames))
    for _, warning in ipairs(result.warnings) do report(warning) end
    if not result.error then
      import_and_group(output, frames, images)
      merged = merged + 1
    elseif not running.is_cancelled then
      problem = report(result.error)
    end
    if running.is_cancelled then break end
    running.job.percent = number / #brackets
  end
  local counts = string.format("%d of %d brackets merged", merged, #brackets)
  return counts .. (running.is_cancelled and ", cancelled" or "") .. (problem and "; " .. problem or "")
end

-- Every call to darktable lets other Lua code run, so only this function writes the status line.
local function merge_selection(work)
  local images = dt.gui.selection()
  if #images == 0 then
    running = nil
    return dt.print("gpuhdr: select the frames to merge")
  end
  button.label, messages.text, messages.visible = "cancel", "", false
  work.job = dt.gui.create_job("gpuhdr: merging", true, cancel)
  dt.control.dispatch(function()
    local is_done, ending = pcall(merge_all, images)
    work.ending = is_done and ending or report(tostring(ending))
  end)
  while not work.ending do
    local stage = work.request and read_file(work.request .. ".stage") or ""
    status.label = work.title .. (utf8.len(stage) and stage ~= "" and ": " .. stage or "")
    dt.control.sleep(200)
  end
  work.job.valid, button.label = false, "merge to HDR"
  running = nil
  status.label = work.ending
  dt.print_log("gpuhdr: finished: " .. work.ending)
  dt.print("gpuhdr: " .. work.ending)
end

local function merge_or_cancel()
  if running then return cancel() end
  running = { title = "finding brackets" }
  dt.control.dispatch(merge_selection, running)
end

button = dt.new_widget("button") {
  label = "merge to HDR",
  tooltip = "merge the selected brackets into float DNGs beside their frames",
  clicked_callback = merge_or_cancel,
}

local is_registered = false
local function register()
  if is_registered or dt.gui.current_view() ~= dt.gui.views.lighttable then return end
  is_registered = true
  local panel = dt.new_widget("box") { orientation = "vertical", button, as_one, status, messages }
  local place = { [dt.gui.views.lighttable] = { "DT_UI_CONTAINER_PANEL_RIGHT_CENTER", 900 } }
  dt.register_lib("gpuhdr", "gpuhdr", true, false, place, panel, nil, nil)
  if not dt.preferences.read("gpuhdr", "was_shown", "bool") then
    dt.preferences.write("gpuhdr", "was_shown", "bool", true)
    dt.gui.libs.gpuhdr.expanded = true
  end
end

dt.preferences.register("gpuhdr", "preset", "string", "gpuhdr: preset file", "the path of a file of flags for merging", "")
dt.register_event("gpuhdr", "shortcut", merge_or_cancel, "gpuhdr: merge to HDR, or cancel")
dt.register_event("gpuhdr", "exit", cancel)
dt.register_event("gpuhdr", "view-changed", register)
register()

return { press = merge_or_cancel, as_one = as_one, status = status, messages = messages }
