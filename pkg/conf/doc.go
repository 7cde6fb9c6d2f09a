// Package conf reads TOML and libconfig files into one validated Config.
//
// It owns the table of settings. It reads the configuration and its includes, and calls stat on
// the paths of devices, but never opens a device. Only [InitData] writes a file.
//
// Each table of the file fills one struct, whose fields are named after its keys.
// [Reference] gives the meaning, default and range of every key, as mse.toml(5)
// does. Sizes are in bytes, and paths are absolute.
//
// A program that has no file starts from [Default], [DefaultEnv], [DefaultBook],
// [DefaultStore] and [DefaultBackend]: the zero values are not valid settings.
package conf
