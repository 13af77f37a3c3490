package main

import (
	"io"
	"os"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/rfidd/rfidd/config"
)

// newLogger returns a logger whose messages are fixed text. All that comes from outside goes into
// fields, which both formats write as JSON.
func newLogger(c config.Log, w io.Writer) *zap.Logger {
	style := zap.NewProductionEncoderConfig()
	style.EncodeTime, style.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	encoder := zapcore.NewJSONEncoder(style)
	if c.Format == "text" {
		if style.ConsoleSeparator, style.EncodeLevel = " ", zapcore.CapitalLevelEncoder; os.Getenv("JOURNAL_STREAM") != "" {
			style.TimeKey = "" // systemd's journal has its own
		}
		encoder = zapcore.NewConsoleEncoder(style)
	}
	level, _ := zapcore.ParseLevel(c.Level) // the configuration has checked it
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), level))
}
