package web

import (
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/protocols"
)

// TestPageInChromium is one visit, since starting the browser costs more than all the rest.
func TestPageInChromium(t *testing.T) {
	if !isolated(t) {
		return
	}
	s := newSite(simulatedAir(t))
	s.tags, s.token = crowd(5000), "open-sesame"
	server := httptest.NewServer(s.handler())
	t.Cleanup(server.Close)
	b := openTab(t)
	b.do(chromedp.Navigate(server.URL))

	for _, step := range []func(tab, *site){
		asksForTheToken, showsTheAir, holdsAndZooms, findsATagAmong5000, keepsTextAsText, fitsAPhoneInTheDark, followsTheRadios, saysWhenTheDaemonIsGone,
	} {
		step(b, s)
	}
}

func asksForTheToken(b tab, _ *site) {
	b.await(`shown('#login') && !shown('main')`)
	b.typeInto("#token", "no\r")
	b.await(`text('#login').includes('refused')`)
	b.typeInto("#token", "open-sesame\r")
	b.await(`!shown('#login') && text('#link') == 'Live' && text('#simulated').includes('Simulated') && !location.href.includes('sesame')`)
}

func showsTheAir(b tab, _ *site) {
	b.await(
		`text('#verdict').includes('A tag answers: `+simulatedID+`')`,
		`/RN16 ACK EPC/.test(all('#frames button').map(f => f.innerText).join(' ')) && text('#fields').includes('snr_db')`,
		`inked('#waveform', '--tag', 0.55) > 2000 && inked('#waveform', '--reader', 0.1) > 500 && inked('#close-up', '--tag') > 500`,
		`inked('#spectrum', '--reader') > 100 && text('#spectrum-peak').includes('dBFS at 915.2')`,
		`Math.abs(text('#rate') - 100) <= 5 && text('#rate-legend').includes('gen2') && text('#slots').includes('25 · 0 · 75 %')`,
	)
}

func holdsAndZooms(b tab, s *site) {
	b.await(`($('#waveform').scrollIntoView(), true) && !shown('#whole')`)
	b.do(chromedp.DragAndDropXY(300, 100, 500, 100, 3))
	b.await(`shown('#whole') && text('#hold') == 'Resume'`)
	b.click("#whole")
	b.click("#frames .reader")
	b.await(`shown('#whole') && text('#hold') == 'Resume' && text('#fields').includes('tari_us') && inked('#close-up', '--reader') > 100`)
	before := len(locked(s, &s.asked))
	time.Sleep(3500 * time.Millisecond)
	if taken := len(locked(s, &s.asked)) - before; taken > 1 { // one may have been asked for already
		b.t.Errorf("%d captures were taken for a page that was held", taken)
	}
}

func findsATagAmong5000(b tab, _ *site) {
	b.await(`text('#count') == '1–15 of 5,000' && all('*').length < 1000`)
	b.click("#next")
	b.await(`text('#count') == '16–30 of 5,000' && text('#rows code').endsWith('0015')`)
	b.click(`[data-sort="id"]`)
	b.await(`text('#rows code').endsWith('4999') && text('#rows tr').includes('15.0 dB') && /\d+ min/.test(text('#rows tr'))`)
	b.typeInto("#search", "4321")
	b.await(`all('#rows tr').length == 1 && text('#rows code').endsWith('4321') && text('#count').includes('among 5,000')`)
	b.typeInto("#search", "\b\b\b\b")
}

func keepsTextAsText(b tab, s *site) {
	const markup = `<img src=x class=planted>&lt;`
	tags := crowd(1)
	e := &tags[0].Last
	e.ID, e.Radio, e.Protocol = markup+"\u202e"+strings.Repeat("F", 124), markup, markup
	e.Details = []protocols.Field{protocols.Text("uri", markup), protocols.Text(markup, markup)}
	s.change(func() {
		s.config = &config.Config{Reader: markup, Radios: []config.Radio{radio("uhf", 2e6), radio(markup, 2e6)}}
		s.tags, s.down, s.reason = tags, []string{markup}, markup
	})
	b.await(
		`['#reader', '#rows code', '#rows small', '#sources', '#slots', '#radios', '#alerts'].every(place => text(place).includes('`+markup+`'))`,
		`text('#rows code').includes('\\u202e') && !$('.planted')`,
	)
}

func fitsAPhoneInTheDark(b tab, _ *site) {
	b.do(chromedp.EmulateViewport(360, 700))
	dark := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}}}
	if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, dark); err != nil {
		b.t.Fatal(err)
	}
	b.await(
		`innerWidth == 360 && document.documentElement.scrollWidth <= 360 && all('.card').every(card => card.scrollWidth <= card.clientWidth)`,
		`getComputedStyle(document.body).backgroundColor.match(/\d+/g).every(v => v < 40) && inked('#waveform', '--reader', 0.1) > 100`,
	)
}

func followsTheRadios(b tab, s *site) {
	b.click("#sources button:last-child")
	b.await(`text('#verdict').includes('is down') && text('#alerts').includes('is down') && text('#up') == '1 of 2' && !inked('#waveform', '--tag')`)
	plugged := radio("new", 2e6)
	plugged.Sim, plugged.Device.Driver = nil, "hackrf"
	s.change(func() {
		s.config, s.down, s.reason = &config.Config{Reader: "dock", Radios: []config.Radio{plugged}}, nil, ""
	})
	b.await(`text('#verdict').includes('` + simulatedID + `') && text('#radios').includes('hackrf') && !text('#alerts') && !shown('#simulated')`)
}

func saysWhenTheDaemonIsGone(b tab, s *site) {
	s.change(func() { s.offline = true })
	b.await(`text('#alerts').includes('cannot be reached') && text('#link') == 'No connection'`)
	s.change(func() { s.offline = false })
	b.await(`!text('#alerts') && text('#link') == 'Live'`)
}
