"""The modes of Table II, each as the disturbances that its receiver suffers."""

DL_COSTS = ("dl_from_bs", "dl_from_ue", "dl_self", "dl_noise")
UL_COSTS = ("ul_from_bs", "ul_from_ue", "ul_self", "ul_noise")
COSTS = DL_COSTS + UL_COSTS

# One direction of one mode; the name ends in the direction.
LINKS = {
    "hd_dl": ("dl_from_bs", "dl_noise"),
    "hd_ul": ("ul_from_ue", "ul_noise"),
    "fd_dl": DL_COSTS,
    "fd_ul": UL_COSTS,
    "three_node_dl": ("dl_from_bs", "dl_from_ue", "dl_noise"),
    "three_node_ul": UL_COSTS,
}

MODES = {
    "fd": ("fd_dl", "fd_ul"),
    "three_node": ("three_node_dl", "three_node_ul"),
    **{link: (link,) for link in LINKS},
}
