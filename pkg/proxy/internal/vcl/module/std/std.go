// Package std is VCL's standard module.
package std

import (
	"context"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"slices"

	"mse/internal/observe"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/module/core"
	"mse/pkg/proxy/internal/vcl/task"
)

// Module is the module.
var Module = lang.Module{
	Name:      "std",
	Meaning:   "The standard functions.",
	Functions: slices.Concat(textFunctions, conversions, fileFunctions, otherFunctions),
}

var otherFunctions = []lang.Function{
	{
		Signature: "REAL random(REAL lo, REAL hi)",
		Meaning:   "A random number from lo up to hi.",
		Bind: func(call *lang.Call) lang.Expr {
			low, high := call.Arg("lo").Real, call.Arg("hi").Real

			return lang.Expr{Real: func(t *task.Task) float64 {
				least := low(t)
				return least + rand.Float64()*(high(t)-least)
			}}
		},
	},
	{
		Signature: "REAL round(REAL r)",
		Meaning:   "The nearest whole number; halves go away from zero.",
		Bind: func(call *lang.Call) lang.Expr {
			number := call.Arg("r").Real
			return lang.Expr{Real: func(t *task.Task) float64 { return math.Round(number(t)) }}
		},
	},
	{
		Signature: "BOOL healthy(BACKEND be)",
		Meaning:   "Whether a backend passes its probe, or a director has a member that does.",
		Bind: func(call *lang.Call) lang.Expr {
			backend := call.Arg("be").Backend

			return lang.Expr{Bool: func(t *task.Task) bool {
				chosen := backend(t)
				return chosen != nil && chosen.Healthy()
			}}
		},
	},
	{
		Signature: "INT port(IP ip)",
		Meaning:   "The port of an address.",
		Bind: func(call *lang.Call) lang.Expr {
			address := call.Arg("ip").IP
			return lang.Expr{Int: func(t *task.Task) int64 { return int64(address(t).Port()) }}
		},
	},
	{
		Signature: "VOID log(STRING s)",
		Meaning:   "Writes to mse ctl log, and to the server's log at the level debug, or in vcl_init and vcl_fini at the level info.",
		Bind: func(call *lang.Call) lang.Expr {
			return bindLog(call, func(t *task.Task) slog.Level {
				if t.Step&task.BothSides == 0 {
					return slog.LevelInfo
				}

				return slog.LevelDebug
			})
		},
	},
	{
		Signature: "VOID syslog(INT priority, STRING s)",
		Meaning:   "Writes to the server's log at the level of a syslog priority.",
		Bind: func(call *lang.Call) lang.Expr {
			priority := call.Arg("priority").Int
			return bindLog(call, func(t *task.Task) slog.Level { return syslogLevels[priority(t)&7] })
		},
	},
	{
		Signature: "VOID timestamp(STRING s)",
		Meaning:   "The same as std.log, since each line of the log has its time.",
		Bind: func(call *lang.Call) lang.Expr {
			return bindLog(call, func(*task.Task) slog.Level { return slog.LevelDebug })
		},
	},
	{
		Signature: "BOOL syntax(REAL version)",
		Meaning:   "Whether the file's version of VCL is at least that.",
		Bind: func(call *lang.Call) lang.Expr {
			version := call.Arg("version").Real
			return lang.Expr{Bool: func(t *task.Task) bool { return math.Round(10*call.Version) >= math.Round(10*version(t)) }}
		},
	},
	{
		Signature: "STRING getenv(STRING name)",
		Meaning:   "A variable of the server's environment, or unset.",
		Bind: func(call *lang.Call) lang.Expr {
			name := call.Text("name")
			return lang.Expr{Text: func(t *task.Task) (string, bool) { return os.LookupEnv(name(t)) }}
		},
	},
	{
		Signature: "BOOL cache_req_body(BYTES size)",
		Steps:     task.Recv,
		Meaning:   "Keeps the request's body in memory, so that a retry or a restart can send it again. False if it is larger, or there is no memory: it can then be sent once.",
		Bind: func(call *lang.Call) lang.Expr {
			size := call.Arg("size").Int
			return lang.Expr{Bool: func(t *task.Task) bool { return t.Client.Request.KeepBody(size(t), t.Client.Claim) }}
		},
	},
	{
		Signature: "VOID late_100_continue(BOOL late)",
		Steps:     task.Recv,
		Meaning:   "Has no effect: 100 Continue is always sent late, when the body is first read.",
		Bind: func(call *lang.Call) lang.Expr {
			call.Warn("this has no effect: 100 Continue is always sent late")
			return lang.Expr{Do: call.Arg("late").Effect()}
		},
	},
	{
		Signature: "VOID rollback(HTTP h)",
		Steps:     task.BothSides &^ task.Pipe,
		Meaning:   "Undoes all changes to req or bereq, and what modules have kept for it.",
		Bind: func(call *lang.Call) lang.Expr {
			call.KeepsOriginals = true
			return lang.Expr{Do: func(t *task.Task) { t.Rollback(call.Default) }}
		},
	},
	{
		Signature: "BOOL ban(STRING expression)",
		Steps:     task.BothSides,
		Meaning:   "Like ban(), but returns false for a ban that is refused.",
		Bind:      bindBan,
	},
	{
		Signature: "STRING ban_error()",
		Meaning:   "Why the last std.ban was refused, or empty.",
		Bind: func(*lang.Call) lang.Expr {
			return lang.Text(func(t *task.Task) string { return t.Locals().BanError })
		},
	},
}

// syslogLevels is by severity, from emergency to debug.
var syslogLevels = [8]slog.Level{
	slog.LevelError, slog.LevelError, slog.LevelError, slog.LevelError, slog.LevelWarn, slog.LevelInfo, slog.LevelInfo, slog.LevelDebug,
}

func bindLog(call *lang.Call, levelOf func(*task.Task) slog.Level) lang.Expr {
	message := call.Text("s")

	return lang.Expr{Do: func(t *task.Task) {
		// The text is built even if nobody reads it, since it may call xkey.purge.
		level, text := levelOf(t), message(t)
		t.Client.Transcript.Quote(observe.LogEvent, "", text)

		if call.Logger.Enabled(context.Background(), level) && !t.Client.Rehearsal {
			call.Logger.Log(context.Background(), level, "vcl", "text", text)
		}
	}}
}

func bindBan(call *lang.Call) lang.Expr {
	ban := core.BindBan(call)

	return lang.Expr{Bool: func(t *task.Task) bool {
		err := ban(t)
		if t.Locals().BanError = ""; err != nil {
			t.Locals().BanError = err.Error()
		}

		return err == nil
	}}
}
