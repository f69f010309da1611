//! Uses the wiki's page in Chromium, which is driven over a pipe.

use std::{
    io::{BufRead, BufReader, Write},
    path::Path,
    process::{ChildStdout, Command, Stdio},
};

use serde_json::{Value, json};
use xudanu_engine::Store;

use super::{Process, start};

struct Browser {
    process: Process,
    replies: BufReader<ChildStdout>,
    session: Value,
}

impl Browser {
    fn open(profile: &Path, url: &str) -> Self {
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
            --disable-background-networking --disable-component-update --remote-debugging-pipe";
        let is_root = Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n");
        // Chromium reads commands from descriptor 3, and answers on 4.
        let mut child = Command::new("sh")
            .args(["-c", r#"exec chromium "$@" 3<&0 4>&1 >/dev/null 2>&1"#, "sh"])
            .args(flags.split(' ').chain(is_root.then_some("--no-sandbox")))
            .arg(format!("--user-data-dir={}", profile.display()))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let replies = BufReader::new(child.stdout.take().unwrap());
        let mut browser = Self { process: Process(child), replies, session: json!("") };
        let page = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        let attach = json!({"targetId": page["targetId"], "flatten": true});
        browser.session = browser.call("Target.attachToTarget", attach)["sessionId"].take();
        browser.call("Page.navigate", json!({"url": url}));
        browser.run("");
        browser
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        let request =
            json!({"id": 1, "sessionId": self.session, "method": method, "params": params});
        write!(self.process.0.stdin.as_mut().unwrap(), "{request}\0").unwrap();
        loop {
            let mut message = Vec::new();
            self.replies.read_until(0, &mut message).unwrap();
            message.pop().expect("chromium is on PATH");
            let mut message: Value = serde_json::from_slice(&message).unwrap();
            if message["id"] == 1 {
                assert!(message["error"].is_null(), "{message}");
                return message["result"].take();
            }
        }
    }

    fn evaluate(&mut self, expression: &str) -> Value {
        let params = json!({"expression": expression, "awaitPromise": true, "returnByValue": true});
        let mut outcome = self.call("Runtime.evaluate", params);
        assert!(outcome["exceptionDetails"].is_null(), "{outcome}");
        outcome["result"]["value"].take()
    }

    /// Runs a script, and waits until the page has done what that started.
    fn run(&mut self, script: &str) {
        self.evaluate(script);
        self.evaluate(
            "(async () => {
                for (let tries = 0; document.body?.ariaBusy !== 'false'; tries++) {
                    if (tries > 3000) throw new Error('the page stays busy');
                    await new Promise((resume) => setTimeout(resume, 10));
                }
            })()",
        );
    }

    fn enter(&mut self, id: &str, value: &str) {
        let field = format!("document.getElementById('{id}')");
        self.run(&format!(
            "{field}.value = {}; {field}.dispatchEvent(new Event('change'))",
            json!(value)
        ));
    }

    fn click(&mut self, selector: &str) {
        self.run(&format!("document.querySelector('{selector}').click()"));
    }

    /// What the elements that match show.
    fn shown(&mut self, selector: &str) -> Value {
        let show = "(node) => node.matches('textarea') ? node.value : node.textContent";
        self.evaluate(&format!("[...document.querySelectorAll('{selector}')].map({show})"))
    }

    fn find(&mut self, phrase: &str) -> Value {
        self.enter("phrase", phrase);
        self.click("#find");
        self.shown("#hits li")
    }
}

#[test]
#[ignore = "needs chromium on PATH"]
fn a_reader_browses_the_past_drafts_and_searches_in_chromium() {
    let markup = "<img src=x onerror=alert(1)>";
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path().join("store")).unwrap();
    for (time_ms, text) in [(1_591_000_000_000, "Old words."), (1_622_536_000_000, "It’s new.")] {
        let mut tx = store.transaction().unwrap();
        tx.revise("home").author("ada").time_ms(time_ms).put(text).unwrap();
        tx.commit().unwrap();
    }
    store.close().unwrap();
    let (_server, client) = start(&folder.path().join("store"));
    let mut browser =
        Browser::open(&folder.path().join("profile"), &format!("http://{}/", client.0));
    assert_eq!(
        browser.shown("#changes li"),
        json!(["2021-06-01 ada: home", "2020-06-01 ada: home"])
    );
    assert_eq!(browser.find("IT'S NEW"), json!(["home at 0"]));

    browser.enter("date", "2020-12-31");
    browser.click("#pages button");
    assert_eq!(browser.shown("#text, #save:disabled"), json!(["Old words.", "Save"]));
    assert_eq!([browser.find("old words"), browser.find("new")], [json!(["home at 0"]), json!([])]);
    browser.enter("date", "");

    browser.enter("author", markup);
    browser.enter("new-draft", markup);
    browser.click("#start");
    browser.click("#pages button");
    browser.enter("text", "It’s new. And drafted.");
    browser.click("#save");
    browser.enter("name", markup);
    browser.click("#save");
    assert_eq!(browser.shown("#differences li"), json!([format!("added {markup}"), "edited home"]));
    assert_eq!(client.get("/find?text=drafted"), json!([]));

    assert_eq!(client.put("/pages/home?base=1", "It’s new. Or not.").0, 200);
    browser.click("#publish");
    assert!(browser.shown("#status")[0].as_str().unwrap().ends_with(": home"));
    assert_eq!(client.get("/pages"), json!(["home"]));
    assert_eq!(client.put("/pages/home?base=2", "Meanwhile. It’s new.").0, 200);
    browser.click("#publish");
    assert_eq!(browser.shown("#pages li"), json!([markup, "home"]));
    assert_eq!(client.get("/pages/home")["text"], "Meanwhile. It’s new. And drafted.");
    assert!(browser.shown("#changes li")[0].as_str().unwrap().contains(&format!("{markup}: ")));
    assert_eq!(browser.shown("img"), json!([]));
}
