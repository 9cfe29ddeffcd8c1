// The server makes languages.js from provider/web/languages and the trial's folder.
declare const languages: Record<string, Record<string, string | Record<string, string>>>;
export default languages;
