package cmd

import (
	"errors"
	"fmt"
	"time"

	"mse/internal/human"
	"mse/pkg/engine"
)

// readings maps each counter's full name to its value.
type readings map[string]int64

func readingsOf(taken snapshot) readings {
	values := readings{}
	for _, sample := range taken.Counters {
		values[sample.FullName()] = sample.Value
	}

	return values
}

// share formats part/(part+rest) as a percentage. Both arguments name counters.
func (r readings) share(part, rest string) string {
	if r[part]+r[rest] == 0 {
		return "-"
	}

	return fmt.Sprintf("%.1f%%", 100*float64(r[part])/float64(r[part]+r[rest]))
}

// count formats a counter, or "-" if it is unknown.
func (r readings) count(name string) string {
	if _, known := r[name]; !known {
		return "-"
	}

	return fmt.Sprint(r[name])
}

func (r readings) size(name string) string { return human.Size(r[name]) }

// slices returns the number of slices in memory only and in the stores that are online.
func (r readings) slices(devices []engine.DeviceStatus) int64 {
	total := r["MSE4_MEM.g_slices_ephemeral"]

	for _, device := range devices {
		if device.Kind == "store" && device.Online {
			total += r["MSE4_STORE."+device.ID+".g_slices"]
		}
	}

	return total
}

func printSummary(app *application, now, previous snapshot) error {
	values := readingsOf(now)

	facts := app.newTable()
	facts.row("objects", values.count("MAIN.n_object"))

	if slices := values.slices(now.Devices); slices > 0 {
		facts.row("slices", fmt.Sprint(slices))
	}

	if now.live {
		addTraffic(facts, values, now, previous)
	} else {
		facts.row("server", "not reachable; this is read from the books")
	}

	if err := facts.flush(); err != nil || len(now.Devices) == 0 {
		return err
	}

	err := printDevices(app, now.Devices, values)

	for _, device := range now.Devices {
		if !device.Online {
			app.warnf("%s %s is offline: %s", device.Kind, device.ID, device.Reason)
		}
	}

	return err
}

func printDevices(app *application, devices []engine.DeviceStatus, values readings) error {
	books := app.newTable("BOOK", "STATE", ">OBJECTS", ">SLOTS USED", ">SLOTS FREE", ">FILL", ">JOURNAL", ">BANS")
	stores := app.newTable("STORE", "STATE", ">OBJECTS", ">USED", ">FREE", ">FILL", ">RESERVE", ">FRAGMENTED", ">BAD READS")

	for _, device := range devices {
		if device.Kind == "book" {
			books.row(bookRow(device, values)...)
		} else {
			stores.row(storeRow(device, values)...)
		}
	}

	var failures []error

	for _, table := range []*table{books, stores} {
		fmt.Fprintln(app.stdout)
		failures = append(failures, table.flush())
	}

	return errors.Join(failures...)
}

func addTraffic(facts *table, values readings, now, previous snapshot) {
	requests := values.count("MAIN.client_req")
	hits := values.share("MAIN.cache_hit", "MAIN.cache_miss")

	if previous.live {
		recent := readingsOf(previous)
		for name, before := range recent {
			recent[name] = values[name] - before
		}

		requests += fmt.Sprintf(", now %.0f a second", float64(recent["MAIN.client_req"])/now.time.Sub(previous.time).Seconds())
		hits += ", now " + recent.share("MAIN.cache_hit", "MAIN.cache_miss")
	}

	facts.row("uptime", (time.Duration(values["MAIN.uptime"]) * time.Second).String())
	facts.row("requests", requests)
	facts.row("hit ratio", hits)
	facts.row("errors", values.count("MAIN.client_resp_4xx")+" with 4xx, "+values.count("MAIN.client_resp_5xx")+" with 5xx")
	facts.row("from memory", values.share("MSE4_MEM.c_memcache_hit", "MSE4_MEM.c_memcache_miss"))
	facts.row("memory", fmt.Sprintf("%s cached, %s resident, target %s",
		values.size("MSE4_MEM.g_bytes"), values.size("MSE4_MEM.g_resident"), values.size("MSE4_MEM.g_target")))
}

func stateOf(device engine.DeviceStatus) string {
	if device.Stalled {
		return "stalled"
	}

	if device.Online {
		return "online"
	}

	return "offline"
}

func bookRow(device engine.DeviceStatus, values readings) []string {
	book := "MSE4_BOOK." + device.ID + "."

	return []string{
		device.ID, stateOf(device), values.count(book + "g_objects"), values.count(book + "g_slots_used"), values.count(book + "g_slots_unused"),
		values.share(book+"g_slots_used", book+"g_slots_unused"), values.share(book+"g_journal_bytes", book+"g_journal_space"),
		values.count("MSE4_BANJRN." + device.ID + ".g_bans"),
	}
}

func storeRow(device engine.DeviceStatus, values readings) []string {
	store := "MSE4_STORE." + device.ID + "."

	return []string{
		device.ID, stateOf(device), values.count(store + "g_objects"), values.size(store + "g_bytes_used"), values.size(store + "g_bytes_unused"),
		values.share(store+"g_bytes_used", store+"g_bytes_unused"), values.size(store + "g_reserve_bytes"),
		values.size(store + "g_bytes_fragmented"), values.count(store + "c_checksum_failure"),
	}
}
