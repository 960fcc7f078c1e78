project: rieszflow
entity: null
group: null  # in a sweep, the name of its folder
name: null
tags: []
mode: auto  # online only when logged in; or online, offline
