-- Uses the plugin as a user would, and writes what darktable then holds. test_plugin.py puts it in luarc.
local dt = require "darktable"
local config = dt.configuration.config_dir

-- The line that the installer added loads the plugin. This keeps what that returns.
local usual_dofile, plugin = dofile, nil
function dofile(path)
  plugin = usual_dofile(path)
  return plugin
end

local function press(prefix, cancels)
  local chosen = {}
  for _, image in ipairs(dt.database) do
    if image.filename:find(prefix) and not image.filename:find("-hdr", 1, true) then table.insert(chosen, image) end
  end
  dt.gui.selection(chosen)
  plugin.status.label = ""
  plugin.press()
  if cancels then
    while not plugin.status.label:find("bracket 1") do dt.control.sleep(20) end
    plugin.press()
  end
  repeat dt.control.sleep(100) until plugin.status.label:find("merged")
  return "said\t" .. plugin.status.label .. "\t" .. plugin.messages.text:gsub("\n", " ") .. "\n"
end

dt.control.dispatch(function()
  local is_done, problem = pcall(function()
    while not (plugin and dt.gui.libs.gpuhdr) do dt.control.sleep(100) end
    for path in io.lines(config .. "/frames.txt") do dt.database.import(path) end
    local lines = { press("^[ab]", true), press("^slow"), press("^[abx]") }
    for _, image in ipairs(dt.database) do
      table.insert(lines, "image\t" .. image.filename .. "\t" .. image.group_leader.filename .. "\n")
    end
    local file = io.open(config .. "/report.part", "w")
    file:write(table.concat(lines)):close()
  end)
  if not is_done then io.open(config .. "/report.part", "w"):write("failed\t", tostring(problem), "\t\n"):close() end
  os.rename(config .. "/report.part", config .. "/report.txt")
end)
