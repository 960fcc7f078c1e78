# @package _global_
domain: null
